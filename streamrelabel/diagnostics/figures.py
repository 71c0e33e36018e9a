"""The figures that need a run's history: quantiles, rank-normalised R-hat, ESS and MCSE."""

from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.disagreement import Comparison
from streamrelabel.diagnostics.ess import effective_size
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.rhat import Centred, Ranker, centre
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.draws import Array

LEAST_DRAWS = 4  #: of a chain, before it can be split in halves that have a variance
_BATCH_CELLS = 2**17  # enough to make Python's share small, few enough to stay in the cache


class Figures(NamedTuple):
    """Each has shape (scalars + 1,), the last being logp's. What is undefined is NaN."""

    q5: Array
    q50: Array
    q95: Array
    rhat: Array
    rhat_raw: Array
    ess_bulk: Array
    ess_tail: Array
    mcse_mean: Array


def compute_figures(history: History, scalars: Scalars, chains: list[Array], compare: Comparison) -> Figures:
    """Work through the scalars a few at a time. `chains` holds each chain's places in the history."""
    figures = Figures(*np.full((len(Figures._fields), scalars.count + 1), np.nan))
    if not history.size:
        return figures
    places, bounds = _split_in_halves(chains)
    ranker = Ranker(bounds[-1])
    moved = scalars.moved & (history.permutations != np.arange(history.permutations.shape[1])).any()
    step = max(1, _BATCH_CELLS // len(places))
    for start in range(0, scalars.count + 1, step):
        batch = np.arange(start, min(start + step, scalars.count + 1))
        batch, series = _rankable(batch, history.relabelled(scalars.sources, batch, places))
        order = series.argsort(axis=1)
        low, figures.q50[batch], high = (_quantile(series, order, p) for p in (0.05, 0.5, 0.95))
        figures.q5[batch], figures.q95[batch] = low, high
        if not bounds[-1] or not len(batch):
            continue
        bulk, folded = (centre(scores, bounds) for scores in ranker.scores(series, order))
        figures.rhat[batch] = figures.rhat_raw[batch] = _larger_rhat(bulk, folded)
        figures.ess_bulk[batch] = effective_size(bulk)
        tails = (centre((series <= quantile[:, None]).astype(float), bounds) for quantile in (low, high))
        figures.ess_tail[batch] = np.minimum(*map(effective_size, tails))
        sd = series.std(axis=1, ddof=1)
        figures.mcse_mean[batch] = sd / np.sqrt(effective_size(centre(series, bounds)))
        compare.examine(batch, bulk, folded)

    for start in range(0, moved.sum() if bounds[-1] else 0, step):
        batch = np.flatnonzero(moved)[start : start + step]
        figures.rhat_raw[batch] = np.nan
        batch, series = _rankable(batch, history.raw(scalars.sources, batch, places))
        scores = ranker.scores(series, series.argsort(axis=1))
        figures.rhat_raw[batch] = _larger_rhat(*(centre(each, bounds) for each in scores))
    return figures


def _split_in_halves(chains: list[Array]) -> tuple[Array, Array]:
    """Return the places of all half chains, and their bounds. What is left over comes last, for quantiles."""
    halves: list[Array] = []
    left_over = []
    for places in chains:
        half = len(places) // 2 if len(places) >= LEAST_DRAWS else 0
        halves += (places[:half], places[-half:]) if half else ()
        left_over.append(places[half : len(places) - half])
    return np.concatenate([*halves, *left_over]), np.cumsum([0, *map(len, halves)])


def _rankable(batch: Array, series: Array) -> tuple[Array, Array]:
    """Drop the series that hold a NaN, or so many infinities that their median may be one."""
    if np.isfinite(series).all():
        return batch, series
    usable = ~np.isnan(series).any(axis=1) & (np.isinf(series).mean(axis=1) < 0.25)
    return batch[usable], series[usable]


def _larger_rhat(bulk: Centred, folded: Centred) -> Array:
    larger: Array = np.fmax(bulk.rhat(), folded.rhat())
    return larger


def _quantile(series: Array, order: Array, probability: float) -> Array:
    """R's type 7, in ArviZ's order of operations: with ties, the last bit decides who is in the tail."""
    rows, count = np.arange(len(series)), series.shape[1]
    position = count * probability + (1 - probability)
    upper = int(min(max(position, 1), count - 1))
    weight = min(max(position - upper, 0), 1)
    below, above = series[rows, order[:, upper - 1]], series[rows, order[:, upper]]
    quantile: Array = (1 - weight) * below + weight * above
    return quantile
