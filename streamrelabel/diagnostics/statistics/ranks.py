"""Quantiles of draws, and the normal quantiles of their ranks."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamrelabel.draws import Array


class Sorted(NamedTuple):
    values: Array  #: (series, draws), ascending
    order: Array  #: where each came from in the flattened series, which NumPy indexes faster than an axis


def quantile(ascending: Array, probability: float) -> Array:
    """R's type 7 for each sorted row, in ArviZ 0's order of operations: with ties, the last bit matters."""
    count = ascending.shape[1]
    position = count * probability + (1 - probability)
    upper = int(min(max(position, 1), count - 1))
    weight = min(max(position - upper, 0), 1)
    between: Array = (1 - weight) * ascending[:, min(upper, count) - 1] + weight * ascending[
        :, min(upper, count - 1)
    ]
    return between


class Ranker:
    """Ranks the first `count` draws of a series among themselves. `count` is even."""

    def __init__(self, count: int) -> None:
        # Tied draws share their mean rank, so ranks go in halves.
        lower = ndtri((np.arange(count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
        self._quantiles = np.concatenate([lower, -lower[-2::-1]])
        self._count = count

    def sort(self, series: Array) -> Sorted:
        series = np.ascontiguousarray(series[:, : self._count])
        order = series.argsort(axis=1) + self._starts(series)
        return Sorted(series.take(order), order)

    def scores(self, ordered: Sorted) -> tuple[Array, Array]:
        """Return the normal scores of the draws, and of their distances from the median: (series, count)."""
        (ascending, order), middle = ordered, self._count // 2
        distances = np.abs(ascending - (ascending[:, middle - 1, None] + ascending[:, middle, None]) / 2)
        # The distances fall and then rise, and a stable sort merges two such runs in one pass.
        nearest = distances.argsort(axis=1, kind="stable") + self._starts(distances)
        return self._scatter(ascending, order), self._scatter(distances.take(nearest), order.take(nearest))

    def _starts(self, series: Array) -> Array:
        return self._count * np.arange(len(series))[:, None]

    def _scatter(self, ascending: Array, order: Array) -> Array:
        """Give each draw the score of its rank, or of the mean rank of those that it ties with."""
        begins = np.ones(ascending.shape, bool)
        np.not_equal(ascending[:, 1:], ascending[:, :-1], out=begins[:, 1:])
        scores = np.empty(ascending.size)
        scores[order] = self._quantiles[::2]
        if len(tied := np.flatnonzero(~begins)):
            # A run of ties starts one place before a run of these.
            breaks = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
            lengths = np.diff(breaks, append=len(tied))
            firsts = tied[breaks] - 1
            shared = self._quantiles[2 * (firsts % self._count) + lengths]
            scores[order.take(firsts)], scores[order.take(tied)] = shared, np.repeat(shared, lengths)
        return scores.reshape(ascending.shape)
