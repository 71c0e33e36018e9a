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

    def update(self, rows: Array) -> None:
        """Take draws of shape (draws, columns)."""
        np.copyto(self.origin, rows[0], where=self.draws == 0)
        distances = rows - self.origin
        self.draws[:] += len(rows)
        self.squares[:] = add_in_order(self.squares, distances**2)
        self.total[:] = add_in_order(self.total, distances)


class Moments(NamedTuple):
    """Figures over all chains, each of shape (columns,)."""

    mean: Array
    sd: Array
    rhat_classic: Array


def pool(chains: Sequence[RunningSums], columns: int) -> Moments:
    """Combine the chains' sums."""
    if not (started := [sums for sums in chains if sums.draws.any()]):
        return Moments(*np.full((3, columns), np.nan))
    count, origins, total, squares = np.moveaxis(np.array(started), 0, -1)
    origin = origins[:, :1]
    means, squares = origins - origin + total / count, np.maximum(squares - total**2 / count, 0)
    mean = np.average(means, axis=1, weights=count, keepdims=True)
    variance = (squares + count * (means - mean) ** 2).sum(axis=1) / (count.sum(axis=1) - 1)
    return Moments((origin + mean)[:, 0], np.sqrt(variance), scale_reduction(count[0], means, squares))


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
