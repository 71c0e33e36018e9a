"""The figures that need a run's history: quantiles, rank-normalised R-hat, ESS and MCSE.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.statistics.ess import effective_size
from streamrelabel.diagnostics.statistics.ranks import Ranker, Sorted, quantile
from streamrelabel.diagnostics.statistics.rhat import Centred, centre
from streamrelabel.draws import Array

LEAST_DRAWS = 4  #: of a chain, before it can be split in halves that have a variance
BATCH_CELLS = 2**17  # enough to make Python's share small, few enough to stay in the cache

#: Is shown some scalars' numbers, with their bulk scores, folded scores and values.
Examine: TypeAlias = Callable[[Array, Centred, Centred, Centred], None]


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

    @classmethod
    def undefined(cls, scalars: int) -> Self:
        return cls(*np.full((len(cls._fields), scalars + 1), np.nan))


class SplitChains:
    """Some draws of each chain, cut in halves. A chain too short for that enters only the quantiles."""

    def __init__(self, history: History, chains: list[Array], superchains: int | None = None) -> None:
        """`chains` holds each chain's places in the history."""
        halves: list[Array] = []
        left_over = [np.empty(0, np.intp)]
        for places in chains:
            half = len(places) // 2 if len(places) >= LEAST_DRAWS else 0
            halves += (places[:half], places[-half:]) if half else ()
            left_over.append(places[half : len(places) - half])
        self.history = history
        self.places = np.concatenate([*halves, *left_over])
        self.bounds = np.cumsum([0, *map(len, halves)])
        self.chains = len(halves) // 2
        self.ranker = Ranker(self.bounds[-1])
        self._groups = (
            np.repeat(np.arange(self.chains) * min(superchains, self.chains) // max(self.chains, 1), 2)
            if superchains
            else None
        )

    def measure(self, scalars: Array, raw_columns: Array, figures: Figures, examine: Examine | None) -> None:
        """Fill in the figures of some scalars, a few at a time."""
        for batch in self._batches(scalars):
            series = self.history.read(batch, self.places)
            moved = np.flatnonzero(raw_columns[batch] != batch)
            raw = self.history.read(raw_columns[batch[moved]], self.places)
            differs = (raw != series[moved]).any(axis=1)
            self._measure(*_rankable(batch, series), figures, examine)
            figures.rhat_raw[batch[moved[differs]]] = np.nan
            batch, raw = _rankable(batch[moved[differs]], raw[differs])
            if self.chains and len(batch):
                figures.rhat_raw[batch] = self._rhat(*self.scores(raw))

    def scores(self, series: Array, ordered: Sorted | None = None) -> tuple[Centred, Centred]:
        """Return the bulk and the folded normal scores."""
        bulk, folded = self.ranker.scores(ordered or self.ranker.sort(series))
        return centre(bulk, self.bounds), centre(folded, self.bounds)

    def ess_within_chains(self, scalars: Array) -> Array:
        """Return the lesser of bulk and tail ESS, as if all the half chains had one mean."""
        sizes = [np.empty(0)]
        for batch in self._batches(scalars):
            series = self.history.read(batch, self.places)
            kinds = [self.scores(series)[0], *self._tails(series, *np.quantile(series, [0.05, 0.95], axis=1))]
            sizes.append(
                np.min([effective_size(each._replace(means=0 * each.means)) for each in kinds], axis=0)
            )
        return np.concatenate(sizes)

    def _measure(self, batch: Array, series: Array, figures: Figures, examine: Examine | None) -> None:
        ordered = self.ranker.sort(series)
        ascending = ordered.values if len(self.places) == self.bounds[-1] else np.sort(series, axis=1)
        low, median, high = (quantile(ascending, probability) for probability in (0.05, 0.5, 0.95))
        figures.q5[batch], figures.q50[batch], figures.q95[batch] = low, median, high
        if not (self.chains and len(batch)):
            return
        bulk, folded = self.scores(series, ordered)
        figures.rhat[batch] = figures.rhat_raw[batch] = self._rhat(bulk, folded)
        figures.ess_bulk[batch] = effective_size(bulk)
        figures.ess_tail[batch] = np.minimum(*map(effective_size, self._tails(series, low, high)))
        sd = (series - median[:, None]).std(axis=1, ddof=1)  # exactly 0 for a constant
        values = centre(series, self.bounds)
        figures.mcse_mean[batch] = sd / np.sqrt(effective_size(values))
        if examine:
            examine(batch, bulk, folded, values)

    def _tails(self, series: Array, low: Array, high: Array) -> list[Centred]:
        return [centre((series <= limit[:, None]).astype(float), self.bounds) for limit in (low, high)]

    def _rhat(self, bulk: Centred, folded: Centred) -> Array:
        groups = self._groups
        larger: Array = np.fmax(
            *(each.rhat() if groups is None else each.nested_rhat(groups) for each in (bulk, folded))
        )
        return larger

    def _batches(self, scalars: Array) -> list[Array]:
        if not len(self.places):
            return []
        step = max(1, BATCH_CELLS // len(self.places))
        return [scalars[start : start + step] for start in range(0, len(scalars), step)]


def _rankable(batch: Array, series: Array) -> tuple[Array, Array]:
    """Drop the series that hold a NaN, or so many infinities that their median may be one."""
    if np.isfinite(series).all():
        return batch, series
    usable = ~np.isnan(series).any(axis=1) & (np.isinf(series).mean(axis=1) < 0.25)
    return batch[usable], series[usable]
