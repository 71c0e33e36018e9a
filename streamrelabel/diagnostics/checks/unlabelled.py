"""Comparing chains on their components' sorted values, which no relabelling can change.

A chain in another mode fits none of the labels, so its permutations may waver. That makes it look slow
rather than different, and can unsettle the labels of the chains that agree.
"""

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Comparison, Disagreement
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import BATCH_CELLS, LEAST_DRAWS, SplitChains
from streamrelabel.diagnostics.statistics.rhat import centre
from streamrelabel.draws import Array

_MOST_SETS = 4
_MOST_RANKS = 8
_MOST_SERIES = 16
_MAX_RHAT = 1.05


def worst_sets(scalars: Scalars, monitored: Array, rhat: Array, max_rhat: float) -> list[Array]:
    """Return sets of K monitored scalars that a permutation exchanges, for the highest R-hats that fail."""
    failing = []
    for sets in (each for each in scalars.exchanged if each.shape[1] > 1):
        worst = np.fmax.reduce(rhat[sets], axis=1)
        rows = np.flatnonzero(monitored[sets].all(axis=1) & (worst >= max_rhat))
        failing += [(worst[row], sets[row]) for row in rows]
    return [members for _, members in sorted(failing, key=lambda each: -each[0])[:_MOST_SETS]]


def compare_series(series: Array, chains: Array) -> Disagreement | None:
    """Compare the chains on a sample of shape (series, draws), given each draw's chain.

    The result names no scalars.
    """
    places = [np.flatnonzero(chains == chain) for chain in range(chains.max() + 1)]
    if len(places) < 2 or min(map(len, places)) < LEAST_DRAWS:
        return None
    series = series[np.isfinite(series).all(axis=1)]
    spans = np.ptp([series[:, each].mean(axis=1) for each in places], axis=0) / series.std(axis=1)
    series = series[np.argsort(-spans, kind="stable")[:_MOST_SERIES]]
    if not len(series):
        return None
    history, numbers = History(len(series)), np.arange(len(series))
    history.append(0, 0, series.T)
    split, compare = SplitChains(history, places), Comparison(list(map(len, places)), numbers >= 0, _MAX_RHAT)
    series = history.read(numbers, split.places)
    compare.examine(numbers, *split.scores(series), centre(series, split.bounds))
    found = compare.result()
    return found and found._replace(scalars=[], unlabelled=True)


def compare_sorted(split: SplitChains, sets: list[Array], compare: Comparison) -> None:
    """Compare the chains on order statistics of each set, which are reported as the set's first scalar."""
    places = split.places
    for members in sets:
        ranks = np.unique(np.linspace(0, len(members) - 1, _MOST_RANKS).round().astype(int))
        series, step = np.empty((len(ranks), len(places))), max(1, BATCH_CELLS // len(members))
        for start in range(0, len(places), step):
            values = split.history.read(members, places[start : start + step])
            series[:, start : start + step] = np.sort(values, axis=0)[ranks]
        for row in series[:, None]:
            if np.isfinite(row).all():
                compare.examine(members[:1], *split.scores(row), centre(row, split.bounds))
