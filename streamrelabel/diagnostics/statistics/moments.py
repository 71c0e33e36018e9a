"""Means, standard deviations and the classic R-hat, from running sums over all the draws."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamrelabel.diagnostics.statistics.rhat import scale_reduction
from streamrelabel.draws import Array


class RunningSums(NamedTuple):
    """One chain's sums, updated in place. Each has shape (columns,)."""

    draws: Array
    origin: Array  #: the first value; working from it keeps the digits of values that are far from 0
    total: Array  #: of the distances from the origin
    squares: Array  #: of the same distances

    @classmethod
    def empty(cls, columns: int) -> Self:
        return cls(*np.zeros((4, columns)))

    def mean(self, column: int) -> float:
        return float(self.origin[column] + self.total[column] / self.draws[column])

    def update(self, rows: Array, absent: Array | None = None) -> None:
        """Take draws of shape (draws, columns), but for the values that are marked `absent`."""
        first = rows[0] if absent is None else rows[absent.argmin(axis=0), np.arange(rows.shape[1])]
        np.copyto(self.origin, first, where=self.draws == 0)
        distances = rows - self.origin
        self.draws[:] += len(rows)
        if absent is not None:
            distances[absent] = 0
            self.draws[:] -= absent.sum(axis=0)
        self.squares[:] = add_in_order(self.squares, distances**2)
        self.total[:] = add_in_order(self.total, distances)


class Moments(NamedTuple):
    """Figures over all chains, each of shape (columns,)."""

    mean: Array
    sd: Array
    rhat_classic: Array
    draws: Array


def pool(chains: Sequence[RunningSums], columns: int) -> Moments:
    """Combine the chains' sums."""
    if not (started := [sums for sums in chains if sums.draws.any()]):
        undefined = np.full(columns, np.nan)
        return Moments(undefined, undefined, undefined, np.zeros(columns))
    count, origins, total, squares = np.moveaxis(np.array(started), 0, -1)
    origin = np.take_along_axis(origins, (count > 0).argmax(axis=1)[:, None], 1)
    means = np.where(count > 0, origins - origin + total / count, 0)
    squares = np.maximum(squares - total**2 / np.maximum(count, 1), 0)
    mean = (count * means).sum(axis=1) / count.sum(axis=1)
    variance = (squares + count * (means - mean[:, None]) ** 2).sum(axis=1) / (count.sum(axis=1) - 1)
    sd = np.sqrt(variance)
    return Moments(origin[:, 0] + mean, sd, scale_reduction(count, means, squares), count.sum(axis=1))


def add_in_order(total: Array | float, terms: Array) -> Array:
    """Add terms one at a time, so that rounding does not depend on how they were split. Overwrites `terms`.

    >>> add_in_order(np.array([1.0, 2.0]), np.ones((3, 2)))
    array([4., 5.])
    """
    terms[0] += total
    # NumPy adds the rows of a table in order, but a single column in pairs.
    last: Array = (
        terms.sum(axis=0) if terms[0].size > 1 and terms.flags.c_contiguous else terms.cumsum(axis=0)[-1]
    )
    return last
