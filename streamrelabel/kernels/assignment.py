"""The exact linear assignment, by shortest augmenting paths (Jonker and Volgenant 1987; Crouse 2016).

In a cost matrix, a row is one of the reference's labels and a column one of the draw's components. SciPy
has this solver, but a kernel cannot call it. An index is made unsigned where that spares a test of its sign.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

# Costs are held under this, so that no sum of them overflows.
_CEILING = 1e300


@kernel()
def solve(cost: Array, permutation: Array) -> None:
    """Fill `permutation`, int64 (K,), so as to minimise the sum of ``cost[j, permutation[j]]``.

    `cost` is float64 (K, K); a NaN or an infinity in it is overwritten with a huge number.

    >>> solve(np.array([[3.0, 1.0], [1.0, 3.0]]), permutation := np.empty(2, np.int64))
    >>> permutation
    array([1, 0])
    """
    solve_in((np.empty((3, len(cost)), np.int64), np.empty((2, len(cost)), np.float64)), cost, permutation)


def new_room(k: int) -> tuple[Array, Array]:
    """Return the arrays that `solve_in` works in."""
    return np.empty((3, k), np.int64), np.empty((2, k), np.float64)


@kernel(allocates=False)
def solve_in(room: tuple[Array, Array], cost: Array, permutation: Array) -> None:
    """`solve`, for a loop that keeps one `new_room` for all its draws."""
    k, (whole, real) = len(permutation), room
    owner, via, unvisited, price, distance = whole[0], whole[1], whole[2], real[0], real[1]
    # Pricing each column at its cheapest cost leaves fewer rows wanting the same one.
    for column in range(k):
        lowest = _CEILING
        for row in range(k):
            value = cost[row, column]
            if not abs(value) <= _CEILING:
                value = cost[row, column] = -_CEILING if value < 0 else _CEILING
            lowest = value if value < lowest else lowest
        owner[column], price[column] = -1, lowest
    for row in range(k):
        cheapest, lowest = 0, np.inf
        for column in range(k):
            value = cost[row, column] - price[column]
            if value < lowest:
                cheapest, lowest = column, value
        free = owner[cheapest] < 0
        permutation[row] = cheapest if free else -1
        owner[cheapest] = row if free else owner[cheapest]
    # A row that is left without a column gets one by Dijkstra's search for the cheapest displacements.
    for start in range(k):
        if permutation[start] >= 0:
            continue
        for column in range(k):
            distance[column], via[column], unvisited[column] = np.inf, start, column
        row, offset, left = start, 0.0, k
        while row >= 0:  # every round visits a new column, and some column is free
            place, nearest = 0, np.inf
            for candidate in range(left):
                at = np.uint64(unvisited[candidate])
                length = offset + cost[row, at] - price[at]
                shorter = length < distance[at]
                via[at] = row if shorter else via[at]
                distance[at] = length = length if shorter else distance[at]
                # Among equals a free column ends the search, which keeps matrices full of ties quick.
                if (length < nearest) | ((length == nearest) & (owner[at] < 0)):
                    place, nearest = candidate, length
            left -= 1
            column = unvisited[place]
            unvisited[place], unvisited[left] = unvisited[left], column
            row = owner[column]
            offset = nearest - (cost[row, column] - price[column])
        for visited in range(left + 1, k):
            price[unvisited[visited]] -= nearest - distance[unvisited[visited]]
        while column >= 0:
            row = owner[column] = via[column]
            column, permutation[row] = permutation[row], column


@kernel(allocates=False)
def keep_sets_apart(sets: Array, cost: Array) -> None:
    """Forbid a label to the components of other label sets. `sets` numbers each column's, or is empty."""
    for label in range(len(sets)):
        for column in range(len(sets)):
            if sets[label] != sets[column]:
                cost[label, column] = _CEILING


@kernel(allocates=False)
def margin_of(cost: Array, permutation: Array) -> float:
    """Say how narrowly a solution beats the best exchange of two labels, from 0 (a tie) to 1.

    For each pair that is the rise in the pair's cost, over the sum of its costs before and after. It suits
    costs of one sign: distances, or minus counts. Two components that cost nothing under any label, such
    as two empty clusters, are no contest, unless all are like that.

    >>> float(margin_of(np.array([[3.0, 1.0], [1.0, 3.0]]), np.array([1, 0])))
    0.5
    """
    k, margin, contests = len(permutation), 1.0, 0
    for label in range(k):
        one = np.uint64(permutation[label])
        for other in range(label):
            two = np.uint64(permutation[other])
            before, after = cost[label, one] + cost[other, two], cost[label, two] + cost[other, one]
            size = abs(after) + abs(before)
            if size > 0:
                ratio = (after - before) / size
                margin = ratio if ratio < margin else margin
                contests += 1
            else:
                for row in range(k):
                    margin = 0.0 if cost[row, one] != 0 or cost[row, two] != 0 else margin
    return margin if margin > 0 and (contests > 0 or k == 1) else 0.0
