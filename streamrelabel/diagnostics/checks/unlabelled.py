"""Comparing chains on their components' sorted values, which no relabelling can change.

A chain in another mode fits none of the labels, so its permutations may waver. That makes it look slow
rather than different, and can unsettle the labels of the chains that agree.
"""

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Comparison
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import BATCH_CELLS, split_in_halves
from streamrelabel.diagnostics.statistics.ranks import Ranker, sort
from streamrelabel.diagnostics.statistics.rhat import centre
from streamrelabel.draws import Array

_MOST_SETS = 4
_MOST_RANKS = 8


def worst_sets(scalars: Scalars, monitored: Array, rhat: Array, max_rhat: float) -> list[Array]:
    """Return sets of K monitored scalars that a permutation exchanges, for the highest R-hats that fail."""
    diagonals = [np.einsum(numbers, [0, *[1] * (numbers.ndim - 1)], [0, 1]) for numbers in scalars.arrays]
    sets = np.concatenate(diagonals) if diagonals else np.empty((0, 1), int)
    worst = np.fmax.reduce(rhat[sets], axis=1)
    failing = np.flatnonzero(monitored[sets].all(axis=1) & (worst >= max_rhat) & (sets.shape[1] > 1))
    return list(sets[failing[np.argsort(-worst[failing], kind="stable")[:_MOST_SETS]]])


def compare_sorted(history: History, sets: list[Array], chains: list[Array], compare: Comparison) -> None:
    """Compare the chains on order statistics of each set, which are reported as the set's first scalar."""
    places, bounds = split_in_halves(chains)
    for members in sets:
        ranks = np.unique(np.linspace(0, len(members) - 1, _MOST_RANKS).round().astype(int))
        series, step = np.empty((len(ranks), len(places))), max(1, BATCH_CELLS // len(members))
        for start in range(0, len(places), step):
            values = history.read(members, places[start : start + step])
            series[:, start : start + step] = np.sort(values, axis=0)[ranks]
        ranker = Ranker(bounds[-1])
        for row in series[:, None]:
            if np.isfinite(row).all():
                bulk, folded = (centre(scores, bounds) for scores in ranker.scores(sort(row)))
                compare.examine(members[:1], bulk, folded, centre(row, bounds))
