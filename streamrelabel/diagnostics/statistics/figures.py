"""The figures that need a run's history: quantiles, rank-normalised R-hat, ESS and MCSE.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Comparison
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.ess import effective_size
from streamrelabel.diagnostics.statistics.ranks import Ranker, sort
from streamrelabel.diagnostics.statistics.rhat import Centred, centre
from streamrelabel.draws import Array

LEAST_DRAWS = 4  #: of a chain, before it can be split in halves that have a variance
BATCH_CELLS = 2**17  # enough to make Python's share small, few enough to stay in the cache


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
    places, bounds = split_in_halves(chains)
    ranker = Ranker(bounds[-1])
    for batch in _batches(np.arange(scalars.count + 1), len(places)):
        batch, series = _rankable(batch, history.read(batch, places))
        ordered = sort(series)
        low, median, high = map(ordered.quantile, (0.05, 0.5, 0.95))
        figures.q5[batch], figures.q50[batch], figures.q95[batch] = low, median, high
        if bounds[-1] and len(batch):
            bulk, folded = (centre(scores, bounds) for scores in ranker.scores(ordered))
            figures.rhat[batch] = figures.rhat_raw[batch] = _larger_rhat(bulk, folded)
            figures.ess_bulk[batch] = effective_size(bulk)
            figures.ess_tail[batch] = np.minimum(*(_tail_ess(series, each, bounds) for each in (low, high)))
            sd = (series - median[:, None]).std(axis=1, ddof=1)  # exactly 0 for a constant
            values = centre(series, bounds)
            figures.mcse_mean[batch] = sd / np.sqrt(effective_size(values))
            compare.examine(batch, bulk, folded, values)

    for batch in _batches(scalars.moved, len(places)) if bounds[-1] else ():
        series = history.read(scalars.raw_columns[batch], places)
        if not np.array_equal(series, history.read(batch, places)):
            figures.rhat_raw[batch] = np.nan
            batch, series = _rankable(batch, series)
            figures.rhat_raw[batch] = _larger_rhat(*(centre(z, bounds) for z in ranker.scores(sort(series))))
    return figures


def _batches(scalars: Array, draws: int) -> list[Array]:
    step = max(1, BATCH_CELLS // draws)
    return [scalars[start : start + step] for start in range(0, len(scalars), step)]


def _tail_ess(series: Array, quantile: Array, bounds: Array) -> Array:
    return effective_size(centre((series <= quantile[:, None]).astype(float), bounds))


def split_in_halves(chains: list[Array]) -> tuple[Array, Array]:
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
