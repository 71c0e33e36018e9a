"""The exact linear assignment, by shortest augmenting paths (Jonker and Volgenant 1987; Crouse 2016).

In a cost matrix, a row is one of the reference's labels and a column one of the draw's components.
"""

from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.old_compiled import inner_kernel, lean_kernel, scratch

# Costs are held under this, so that no sum of them overflows.
_CEILING = 1e300


@lean_kernel
def assign(cost: Array, permutation: Array) -> float:
    """Fill `permutation`, int64 (K,), so as to minimise the sum of ``cost[j, permutation[j]]``.

    `cost` is float64 (K, K); a NaN or an infinity in it is overwritten with a huge number.
    Returns the margin. It suits costs of one sign: distances, or minus counts.

    >>> permutation = np.empty(2, np.int64)
    >>> assign(np.array([[3.0, 1.0], [1.0, 3.0]]), permutation), permutation
    (0.5, array([1, 0]))
    """
    solve(cost, permutation)
    return margin_of(cost, permutation)


@inner_kernel
def keep_labels(permutation: Array) -> float:
    """`assign` for a run's first draw, which defines the labels and so has no rival."""
    for label in range(len(permutation)):
        permutation[label] = label
    return 1.0


@inner_kernel
def keep_sets_apart(sets: Array, cost: Array) -> None:
    """Forbid a label to the components of other label sets. `sets` numbers each column's, or is empty."""
    for label in range(len(sets)):
        for column in range(len(sets)):
            if sets[label] != sets[column]:
                cost[label, column] = _CEILING


@inner_kernel
def invert(permutation: Array, label_of: Any) -> Any:
    """Fill in and return `label_of`, the label that the permutation gives to each column."""
    for label in range(len(permutation)):
        label_of[permutation[label]] = label
    return label_of


@inner_kernel
def solve(cost: Array, permutation: Array) -> None:
    """`assign` without the margin."""
    k = len(permutation)
    owner, price = scratch(k, np.int64), scratch(k, np.float64)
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
    # Where the rows' cheapest columns are distinct, that is the optimum and nothing is left to do.
    for row in range(k):
        if permutation[row] < 0:
            _augment(cost, permutation, owner, price, row)


@inner_kernel
def _augment(cost: Array, permutation: Array, owner: Any, price: Any, start: int) -> None:
    """Give row `start` a column, by Dijkstra's search for the cheapest chain of displacements."""
    k = len(permutation)
    distance, via, columns = scratch(k, np.float64), scratch(k, np.int64), scratch(k, np.int64)
    for column in range(k):
        distance[column], via[column], columns[column] = np.inf, start, column
    row, offset, unvisited = start, 0.0, k
    while True:  # every round visits a new column, and some column is free
        place, nearest = 0, np.inf
        for each in range(unvisited):
            column = columns[each]
            length = offset + cost[row, np.uint64(column)] - price[column]
            shorter = length < distance[column]
            via[column] = row if shorter else via[column]
            distance[column] = length = length if shorter else distance[column]
            # Among equals a free column ends the search, which keeps matrices full of ties quick.
            if (length < nearest) | ((length == nearest) & (owner[column] < 0)):
                place, nearest = each, length
        unvisited -= 1
        column = columns[place]
        columns[place], columns[unvisited] = columns[unvisited], column
        row = owner[column]
        if row < 0:
            break
        offset = nearest - (cost[row, column] - price[column])
    for each in range(unvisited + 1, k):
        price[columns[each]] -= nearest - distance[columns[each]]
    while column >= 0:
        row = owner[column] = via[column]
        column, permutation[row] = permutation[row], column


@inner_kernel
def margin_of(cost: Array, permutation: Array) -> float:
    """Say how narrowly a permutation beats the best exchange of two labels, from 0 (a tie) to 1.

    For each pair that is the rise in the pair's cost, over the sum of its costs before and after.
    Two components that cost nothing under any label, such as two empty clusters, are no contest.
    """
    k = len(permutation)
    kept = scratch(k, np.float64)
    for label in range(k):
        kept[label] = cost[label, np.uint64(permutation[label])]
    margin, costless = 1.0, False
    for label in range(k):
        for other in range(label):
            before = kept[label] + kept[other]
            after = cost[label, np.uint64(permutation[other])] + cost[other, np.uint64(permutation[label])]
            ratio = (after - before) / (abs(after) + abs(before))
            margin = ratio if ratio < margin else margin
            costless |= np.isnan(ratio)
    return 0.0 if margin < 0 or (costless and _has_costless_tie(cost, permutation)) else margin


@inner_kernel
def _has_costless_tie(cost: Array, permutation: Array) -> bool:
    k = len(permutation)
    idle, all_idle = scratch(k, np.int64), True
    for column in range(k):
        idle[column] = 1
    for label in range(k):
        for column in range(k):
            idle[column] &= cost[label, column] == 0
    for label in range(k):
        one = permutation[label]
        all_idle &= idle[one] == 1
        if not idle[one] and cost[label, one] == 0:
            for other in range(k):
                two = permutation[other]
                if other != label and cost[other, two] == cost[label, two] == cost[other, one] == 0:
                    return True
    return all_idle
