"""Gelman and Rubin's R-hat, from the means and variances of chains that may differ in length."""

from typing import NamedTuple

import numpy as np
from numba import njit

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
