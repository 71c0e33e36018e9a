"""Finished runs of one matrix each: their modes, and one order of their columns within and across K.

Runs of one K are matched by least squares, which is the criterion of CLUMPP (Jakobsson and Rosenberg 2007,
doi:10.1093/bioinformatics/btm233), solved as an assignment as in pong (Behr et al. 2016,
doi:10.1093/bioinformatics/btw327).
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import linear_sum_assignment

from streamrelabel.clustering.matching import agreements, match_memberships
from streamrelabel.draws import Array

THRESHOLD = 0.9
_MOST_PASSES = 20
_ROWS_AT_ONCE = 4096


class Mode(NamedTuple):
    """Runs of one K that found the same components."""

    k: int
    number: int  #: 1 for the major mode of its K, then 2, 3 and so on by falling count of runs
    runs: list[int]
    agreement: list[float]  #: of each run's worst component with the mean's
    mean: Array  #: (observations, K)
    #: The components that share members with each of the mode before: this K's major, or the last K's.
    descendants: list[list[int]]


def align_runs(matrices: Sequence[Array], threshold: float = THRESHOLD) -> tuple[list[Array], list[Mode]]:
    """Return each run's order of columns, with ``aligned = matrix[:, order]``, and the modes by rising K.

    Each matrix has shape (observations, K). The first run in the first mode keeps its order.
    """
    orders: dict[int, Array] = {}
    modes: list[Mode] = []
    major: Array | None = None
    # Counts and loadings are scaled as memberships are, to a mean of 1 for a row.
    scales = [len(each) / total if (total := np.abs(each).sum()) else 1.0 for each in matrices]
    for k in sorted({each.shape[1] for each in matrices}):
        runs = [run for run, each in enumerate(matrices) if each.shape[1] == k]
        products = _Products([matrices[run] for run in runs], np.array(scales)[runs])
        for number, members in enumerate(products.modes(threshold), 1):
            own, agreement = products.common_order(members)
            found = [runs[member] for member in members]
            mean = np.zeros(matrices[found[0]].shape)
            for run, order in zip(found, own, strict=True):
                mean += matrices[run][:, order] / len(found)
            scaled = mean * np.mean([scales[run] for run in found])
            renumbering, descendants = np.argsort(own[0]), []
            if major is not None:
                match = match_memberships(major, scaled)
                renumbering = match.order
                descendants = [np.flatnonzero(row).tolist() for row in match.links[:, renumbering]]
            orders |= {run: order[renumbering] for run, order in zip(found, own, strict=True)}
            modes.append(Mode(k, number, found, agreement.tolist(), mean[:, renumbering], descendants))
            major = scaled[:, renumbering] if number == 1 else major
    return [orders[run] for run in range(len(matrices))], modes


class _Products:
    """The scalar product of every two columns of some runs of one K, which is all that matching needs."""

    def __init__(self, matrices: Sequence[Array], scales: Array) -> None:
        self._observations, k = matrices[0].shape
        table = np.zeros((len(matrices) * k,) * 2)
        for start in range(0, self._observations, _ROWS_AT_ONCE):
            rows = np.hstack([each[start : start + _ROWS_AT_ONCE] for each in matrices]) * scales.repeat(k)
            table += rows.T @ rows
        self._squares = np.diag(table).reshape(-1, k)
        self._table = table.reshape(len(matrices), k, len(matrices), k).swapaxes(1, 2)

    def modes(self, threshold: float) -> list[list[int]]:
        """Group runs whose worst-matched components agree, on average, by at least `threshold`."""
        if len(self._table) == 1:
            return [[0]]
        distances = []
        for one, other in itertools.combinations(range(len(self._table)), 2):
            rows, columns = linear_sum_assignment(products := self._table[one, other], maximize=True)
            squares = self._squares[one], self._squares[other, columns]
            distances.append(
                max(0, 1 - agreements(products[rows, columns], *squares, self._observations).min())
            )
        groups = fcluster(linkage(distances, "average"), 1 - threshold, "distance")
        modes = [np.flatnonzero(groups == group).tolist() for group in np.unique(groups)]
        return sorted(modes, key=lambda runs: (-len(runs), runs[0]))

    def common_order(self, runs: list[int]) -> tuple[Array, Array]:
        """Return the orders (runs, K) that bring runs nearest to their mean, and each one's agreement."""
        table, places = self._table[np.ix_(runs, runs)], np.arange(len(runs))

        def with_mean(orders: Array, run: int | np.integer) -> Array:
            """The products of the mean's columns with a run's, (K, K)."""
            mean: Array = table[places[:, None], run, orders].mean(axis=0)
            return mean

        orders = np.array([linear_sum_assignment(each, maximize=True)[1] for each in table[0]])
        for _ in range(_MOST_PASSES):
            before = orders.copy()
            for run in places:
                orders[run] = linear_sum_assignment(with_mean(orders, run), maximize=True)[1]
            if np.array_equal(orders, before):
                break
        products = np.array([np.diag(with_mean(orders, run)[:, orders[run]]) for run in places])
        squares = np.take_along_axis(self._squares[runs], orders, axis=1)
        return orders, agreements(products, squares, products.mean(axis=0), self._observations).min(axis=1)
