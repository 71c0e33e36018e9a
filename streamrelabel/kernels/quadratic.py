"""Choosing a permutation when the cells between two components have costs too.

That is a quadratic assignment, which has no quick exact solution. A draw's `values` are (K, K, tables), and
NaN where there is no cell. The `fit` is (K, K, tables, 3): a centre, a and b for each pair of labels, whose
cell x costs POWER * log(a + b (x - centre)²).
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

POWER = 2.5  #: (n + 1) / 2, for a Student-t with n = 4 degrees of freedom
FARTHEST = 1e6  #: the most that b (x - centre)² counts for, so that a product over eight tables is finite
_ROUNDING = 1e-6  # an exchange must gain more than this, or two could undo each other for ever


@kernel(allocates=False, forceinline=False)
def improve_with_cells(
    cost: Array,
    rough: Array,
    values: Array,
    fit: Array,
    last: Array,
    chosen: Array,
    rise: Array,
    start: Array,
) -> None:
    """Improve `chosen`, and fill in below its diagonal `rise`, the cost of exchanging each two labels.

    `rough` (K, K) is the `cost` plus an estimate of the cells' costs, and is spoilt. Two labels are exchanged
    for as long as that helps, from the best of three starts: `chosen`, which is the best under `rough`, the
    chain's `last` permutation, and one that is grown label by label in `start` (K,).
    """
    k, least = len(last), np.inf
    _grow(rough, values, fit, start)
    for candidate in (chosen, start, last):
        total = 0.0
        for label in range(k):
            total += cost[label, candidate[label]]
            for other in range(label):
                total += POWER * np.log(_link(values, fit, label, candidate[label], other, candidate[other]))
        for label in range(k if total < least else 0):
            chosen[label] = candidate[label]
        least = min(least, total)

    falling = True
    while falling:
        falling = False
        for label in range(k):
            for other in range(label):
                one, two = chosen[label], chosen[other]
                total = cost[label, two] + cost[other, one] - cost[label, one] - cost[other, two]
                ratio = _link(values, fit, label, two, other, one) / _link(
                    values, fit, label, one, other, two
                )
                for third in range(k):
                    if not 1e-50 < ratio < 1e50:  # one log serves for many cells, until they could overflow
                        total, ratio = total + POWER * np.log(ratio), 1.0
                    if third != label and third != other:
                        its = chosen[third]
                        after = _link(values, fit, label, two, third, its) * _link(
                            values, fit, other, one, third, its
                        )
                        before = _link(values, fit, label, one, third, its) * _link(
                            values, fit, other, two, third, its
                        )
                        ratio *= after / before
                rise[label, other] = total = total + POWER * np.log(ratio)
                if total < -_ROUNDING:
                    chosen[label], chosen[other], falling = two, one, True


@kernel(allocates=False, forceinline=False)
def _grow(costs: Array, values: Array, fit: Array, permutation: Array) -> None:
    """Fix the surest label, charge the others for their cells with it, and repeat. It spoils `costs`.

    This finds labels that only their neighbours tell apart, where no one exchange would be a gain.
    """
    k = len(permutation)
    for label in range(k):
        permutation[label] = -1
    for _ in range(k):
        for column in range(k):  # what a component costs under every label says nothing of which it has
            least = np.inf
            for label in range(k):
                least = min(least, costs[label, column] if permutation[label] < 0 else least)
            for label in range(k if least < np.inf else 0):
                costs[label, column] -= least
        surest, taken, widest = 0, 0, -1.0
        for label in range(k):
            best, least, second = 0, np.inf, np.inf
            for column in range(k if permutation[label] < 0 else 0):
                second = min(second, max(least, costs[label, column]))
                if costs[label, column] < least:
                    best, least = column, costs[label, column]
            if least < np.inf and second - least > widest:
                surest, taken, widest = label, best, second - least
        permutation[surest] = taken
        for label in range(k):
            costs[label, taken] = np.inf
            for column in range(k if permutation[label] < 0 else 0):
                if costs[label, column] < np.inf:
                    costs[label, column] += POWER * np.log(_link(values, fit, label, column, surest, taken))


@kernel(allocates=False)
def _link(values: Array, fit: Array, label: int, column: int, other: int, partner: int) -> float:
    """Return exp(cost / POWER) of the cells both ways between two components, under two labels."""
    product = 1.0
    for table in range(values.shape[2]):
        there = values[column, partner, table] - fit[label, other, table, 0]
        back = values[partner, column, table] - fit[other, label, table, 0]
        if there == there:  # it is not NaN
            product *= fit[label, other, table, 1] + min(
                fit[label, other, table, 2] * there * there, FARTHEST
            )
        if back == back:
            product *= fit[other, label, table, 1] + min(fit[other, label, table, 2] * back * back, FARTHEST)
    return product
