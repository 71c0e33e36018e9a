"""Matching two allocations of the same observations, each int16 (observations,) from 0."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import margin_of, solve
from streamrelabel.kernels.compiled import kernel

_TABLES = 4  # of counts, which take turns so that neighbours in one cluster do not queue for the same counter


@kernel()
def match_allocations(draw: Array, pivot: Array, permutation: Array) -> float:
    """Fill `permutation` (K,) so that most observations get the pivot's label. Return its margin.

    Only the occupied clusters are given to the solver, in order of their first member, so that not even a
    tie depends on the sampler's labels.
    """
    k = len(permutation)
    shared = _count_shared(draw, pivot, k)
    (labels, used_labels), (columns, used_columns) = _list_clusters(pivot, k), _list_clusters(draw, k)
    size = used_labels if used_labels > used_columns else used_columns
    cost, chosen = np.empty((size, size), np.float64), np.empty(size, np.int64)
    for row in range(size):
        for column in range(size):
            cost[row, column] = -shared[labels[row] * k + columns[column]]
    solve(cost, chosen)
    for row in range(k):
        permutation[labels[row]] = columns[chosen[row] if row < size else row]
    return margin_of(cost, chosen)


@kernel()
def _count_shared(draw: Array, pivot: Array, k: int) -> Array:
    """Return counts whose element ``label * K + column`` is the observations that those two share."""
    cells = k * k
    counts = np.zeros(_TABLES * cells, np.int64)
    places = np.empty(len(draw), np.uint32)
    for i in range(len(draw)):  # apart from the counting, this runs on vector instructions
        places[i] = i % _TABLES * cells + np.int64(pivot[i]) * k + np.int64(draw[i])
    for i in range(len(draw)):
        counts[places[i]] += 1
    for cell in range(cells, len(counts)):
        counts[cell % cells] += counts[cell]
    return counts


@kernel()
def _list_clusters(allocations: Array, k: int) -> tuple[Array, int]:
    """Return the occupied clusters by first member and then the empty ones, and how many are occupied."""
    order, listed, count = np.empty(k, np.int64), np.zeros(k, np.int64), 0
    for i in range(len(allocations)):
        if not listed[allocations[i]]:
            order[count], listed[allocations[i]] = allocations[i], 1
            count += 1
            if count == k:
                break
    place = count
    for cluster in range(k):
        if not listed[cluster]:
            order[place] = cluster
            place += 1
    return order, count
