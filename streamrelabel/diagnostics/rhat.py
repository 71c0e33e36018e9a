"""R-hat, classic (Gelman and Rubin 1992) and on ranks (Vehtari and others 2021), for unequal chains too."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

from streamrelabel.draws import Array


class Centred(NamedTuple):
    """Series that are cut into segments, with each segment's mean taken out."""

    deviations: Array  #: (series, draws)
    bounds: Array  #: (segments + 1,)
    means: Array  #: (series, segments)
    squares: Array  #: (series, segments): sums of squared deviations

    @property
    def lengths(self) -> Array:
        return np.diff(self.bounds)

    def rhat(self) -> Array:
        return scale_reduction(self.lengths, self.means, self.squares)


def variances(lengths: Array, means: Array, squares: Array) -> tuple[Array, Array]:
    """Return W and B / m, for chains of mean length m. Each chain counts in proportion to its length.

    These are the mean squares of a one-way analysis of variance, and the usual W and B at equal lengths.
    """
    chains, total = len(lengths), lengths.sum()
    offsets = means - means[:, :1]  # exactly 0 for a constant, which a mean of the means need not give
    offsets -= (offsets * lengths).sum(axis=1, keepdims=True) / total
    between = (offsets**2 * lengths).sum(axis=1) / (chains - 1)
    return squares.sum(axis=1) / (total - chains), between * chains / total


def scale_reduction(lengths: Array, means: Array, squares: Array) -> Array:
    """Return R-hat: NaN for a constant, and infinity if the chains are constant at different values.

    >>> scale_reduction(np.array([5, 5]), np.array([[0.0, 2.0]]), np.array([[4.0, 4.0]])) ** 2
    array([2.8])
    """
    within, between = variances(lengths, means, squares)
    rhat: Array = np.sqrt(1 - 1 / lengths.mean() + between / within)
    return rhat


def centre(series: Array, bounds: Array) -> Centred:
    """Centre the segments of `series`, in place. Draws past the last bound are ignored."""
    means, squares = np.empty((2, len(series), len(bounds) - 1))
    _centre(series, bounds, means, squares)
    return Centred(series, bounds, means, squares)


class Ranker:
    """Replaces draws by the normal quantiles of their ranks among the first `count`."""

    def __init__(self, count: int) -> None:
        # Tied draws share their mean rank, so ranks go in halves.
        lower = ndtri((np.arange(count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
        self._quantiles = np.concatenate([lower, -lower[-2::-1]])
        self._count = count

    def scores(self, series: Array, order: Array) -> tuple[Array, Array]:
        """Return the scores of the draws and of their distances from the median, given their argsort."""
        bulk, folded = np.empty((2, len(series), self._count))
        _normal_scores(series, order, self._quantiles, bulk, folded)
        return bulk, folded


@njit(cache=True, nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _total(values: Array) -> float:
    total = 0.0
    for draw in range(len(values)):
        total += values[draw]
    return total


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def dot(left: Array, right: Array) -> float:
    """Sum the products over the length of `right`. BLAS would start threads beside the user's sampler."""
    total = 0.0
    for draw in range(len(right)):
        total += left[draw] * right[draw]
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def _centre(series: Array, bounds: Array, means: Array, squares: Array) -> None:
    for row in range(len(series)):
        for segment in range(len(bounds) - 1):
            values = series[row, bounds[segment] : bounds[segment + 1]]
            first = values[0]  # taken out first, so that a constant leaves exact zeros
            for draw in range(len(values)):
                values[draw] -= first
            mean = _total(values) / len(values)
            for draw in range(len(values)):
                values[draw] -= mean
            means[row, segment], squares[row, segment] = first + mean, dot(values, values)


@njit(cache=True, nogil=True)
def _score_sorted(values: Array, draws: Array, quantiles: Array, scores: Array) -> None:
    first = 0
    for last in range(len(values)):
        if last + 1 == len(values) or values[last + 1] != values[last]:
            for tied in range(first, last + 1):
                scores[draws[tied]] = quantiles[first + last]
            first = last + 1


@njit(cache=True, nogil=True)
def _fold_sorted(values: Array, draws: Array, distances: Array, nearest: Array) -> None:
    """Sort an even number of sorted values by distance from their median, by merging from the two ends."""
    low, high = 0, len(values) - 1
    median = (values[high // 2] + values[high // 2 + 1]) / 2
    for rank in range(high, -1, -1):
        below, above = abs(values[low] - median), abs(values[high] - median)
        from_below = below > above
        distances[rank] = below if from_below else above
        nearest[rank] = draws[low if from_below else high]
        low += from_below
        high -= not from_below


@njit(cache=True, nogil=True)
def _normal_scores(series: Array, order: Array, quantiles: Array, bulk: Array, folded: Array) -> None:
    count = bulk.shape[1]
    values, distances = np.empty(count), np.empty(count)
    draws, nearest = np.empty(count, np.uint64), np.empty(count, np.uint64)
    for row in range(len(series)):
        rank = 0
        for position in range(order.shape[1]):
            draw = order[row, position]
            if draw < count:
                values[rank], draws[rank] = series[row, draw], draw
                rank += 1
        _score_sorted(values, draws, quantiles, bulk[row])
        _fold_sorted(values, draws, distances, nearest)
        _score_sorted(distances, nearest, quantiles, folded[row])
