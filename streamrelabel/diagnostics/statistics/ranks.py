"""Sorting draws, and replacing them by the normal quantiles of their ranks."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

from streamrelabel.draws import Array

_DIGIT_BITS = 11


class Sorted(NamedTuple):
    values: Array  #: (series, draws), ascending
    draws: Array  #: (series, draws): where each value came from

    def quantile(self, probability: float) -> Array:
        """R's type 7, in ArviZ 0's order of operations: with ties, the last bit decides the tail."""
        count = self.values.shape[1]
        position = count * probability + (1 - probability)
        upper = int(min(max(position, 1), count - 1))
        weight = min(max(position - upper, 0), 1)
        quantile: Array = (1 - weight) * self.values[:, upper - 1] + weight * self.values[:, upper]
        return quantile


def sort(series: Array) -> Sorted:
    """Sort each row, which must hold no NaN.

    A radix sort at single precision is several times faster than argsort, and leaves few draws to put right.
    """
    rounded = (series - series[:, -1:]).astype(np.float32).view(np.uint32)
    values, draws = np.empty_like(series), np.empty(series.shape, np.uint32)
    _radix_argsort(rounded, draws)
    finished = np.empty(len(series), bool)
    _finish_sorting(series, draws, values, finished)
    for row in np.flatnonzero(~finished):
        draws[row] = series[row].argsort()
        values[row] = series[row, draws[row]]
    return Sorted(values, draws)


class Ranker:
    """Ranks the first `count` draws of a series among themselves. `count` is even."""

    def __init__(self, count: int) -> None:
        # Tied draws share their mean rank, so ranks go in halves.
        lower = ndtri((np.arange(count) / 2 + 1 - 3 / 8) / (count + 1 / 4))
        self._quantiles = np.concatenate([lower, -lower[-2::-1]])
        self._count = count

    def scores(self, ordered: Sorted) -> tuple[Array, Array]:
        """Return the normal scores of the draws, and of their distances from the median: (series, count)."""
        bulk, folded = np.empty((2, len(ordered.values), self._count))
        _normal_scores(*ordered, self._quantiles, bulk, folded)
        return bulk, folded


@njit(cache=True, nogil=True)
def _radix_argsort(floats: Array, draws: Array) -> None:
    """Order each row of float32 bit patterns. A key holds the value's bits above the draw's index."""
    count = floats.shape[1]
    keys, spare = np.empty(count, np.uint64), np.empty(count, np.uint64)
    starts = np.empty(2**_DIGIT_BITS, np.uint32)
    for row in range(len(floats)):
        for draw in range(count):
            # Read as integers, negative floats run backwards, and above the positive ones.
            flip = 0xFFFF_FFFF if floats[row, draw] >> 31 else 0x8000_0000
            keys[draw] = (floats[row, draw] ^ flip) << 32 | draw
        for shift in range(32, 64, _DIGIT_BITS):
            _sort_by_digit(keys, np.uint64(shift), starts, spare)
            keys, spare = spare, keys
        for rank in range(count):
            draws[row, rank] = keys[rank]


@njit(cache=True, nogil=True)
def _sort_by_digit(keys: Array, shift: np.uint64, starts: Array, out: Array) -> None:
    mask = np.uint64(len(starts) - 1)
    for digit in range(len(starts)):
        starts[digit] = 0
    for draw in range(len(keys)):
        starts[keys[draw] >> shift & mask] += 1
    total = 0
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for draw in range(len(keys)):
        bucket = keys[draw] >> shift & mask
        out[starts[bucket]] = keys[draw]
        starts[bucket] += 1


@njit(cache=True, nogil=True)
def _finish_sorting(series: Array, order: Array, ascending: Array, finished: Array) -> None:
    """Fill in the values, by an insertion sort that gives up on a row that was not nearly in order."""
    for row in range(len(series)):
        draws, values = order[row], ascending[row]
        for rank in range(len(draws)):
            values[rank] = series[row, draws[rank]]
        moves_left = 16 * len(draws)
        for rank in range(1, len(draws)):
            while rank > 0 and values[rank - 1] > values[rank] and moves_left:
                values[rank - 1], values[rank] = values[rank], values[rank - 1]
                draws[rank - 1], draws[rank] = draws[rank], draws[rank - 1]
                rank -= 1
                moves_left -= 1
        finished[row] = moves_left > 0


@njit(cache=True, nogil=True)
def _score_sorted(values: Array, draws: Array, quantiles: Array, scores: Array) -> None:
    first = 0
    for last in range(len(values)):
        if last + 1 == len(values) or values[last + 1] != values[last]:
            scores[draws[last]] = score = quantiles[first + last]
            while first < last:
                scores[draws[first]] = score
                first += 1
            first += 1


@njit(cache=True, nogil=True)
def _fold_sorted(values: Array, draws: Array, distances: Array, nearest: Array) -> None:
    """Sort an even number of sorted values by distance from their median, by merging from the two ends."""
    low, high = 0, len(values) - 1
    median = (values[high // 2] + values[high // 2 + 1]) / 2
    for rank in range(high, -1, -1):
        below, above = abs(values[low] - median), abs(values[high] - median)
        from_below = int(below > above)  # used in arithmetic: as a branch it would be a coin toss
        distances[rank] = max(below, above)
        nearest[rank] = draws[high + (low - high) * from_below]
        low += from_below
        high += from_below - 1


@njit(cache=True, nogil=True)
def _normal_scores(ascending: Array, order: Array, quantiles: Array, bulk: Array, folded: Array) -> None:
    count = bulk.shape[1]
    values, distances = np.empty(count), np.empty(count)
    draws, nearest = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for row in range(len(order)):
        rank = 0
        for position in range(order.shape[1]):
            draw = order[row, position]
            if draw < count:
                values[rank], draws[rank] = ascending[row, position], draw
                rank += 1
        _score_sorted(values, draws, quantiles, bulk[row])
        _fold_sorted(values, draws, distances, nearest)
        _score_sorted(distances, nearest, quantiles, folded[row])
