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
    single = np.array([label is not None for label in scalars.components], bool)
    base = scalars.sources.base[:-1]
    failing = np.flatnonzero(single & monitored & (rhat[:-1] >= max_rhat))
    worst = list(dict.fromkeys(base[failing[np.argsort(-rhat[failing], kind="stable")]].tolist()))
    sets = [np.flatnonzero(single & (base == column)) for column in worst[:_MOST_SETS]]
    return [members for members in sets if len(members) > 1 and monitored[members].all()]


def compare_sorted(
    history: History, scalars: Scalars, sets: list[Array], chains: list[Array], compare: Comparison
) -> None:
    """Show `compare` the least, the greatest and some values between of each set, under its first scalar."""
    places, bounds = split_in_halves(chains)
    for members in sets:
        ranks = np.unique(np.linspace(0, len(members) - 1, _MOST_RANKS).round().astype(int))
        series, step = np.empty((len(ranks), len(places))), max(1, BATCH_CELLS // len(members))
        for start in range(0, len(places), step):
            values = history.raw(scalars.sources, members, places[start : start + step])
            series[:, start : start + step] = np.sort(values, axis=0)[ranks]
        ranker = Ranker(bounds[-1])
        for row in series[:, None]:
            if np.isfinite(row).all():
                bulk, folded = (centre(scores, bounds) for scores in ranker.scores(sort(row)))
                compare.examine(members[:1], bulk, folded, centre(row, bounds))
