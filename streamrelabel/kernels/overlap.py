"""Matching two allocations of the same observations, each int16 (observations,) from 0."""

from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import assign
from streamrelabel.kernels.compiled import inner_kernel, pointer, scratch

# Cells are worked out this many at a time, by vector instructions, and only then counted.
_STRIDE = 1024
# Up to this K, a table for pairs of observations fits in the processor's nearest cache.
_FEW_LABELS = 8


@inner_kernel
def fill_overlaps(draw: Array, pivot: Array, room: Array, cost: Array) -> None:
    """Fill `cost` (K, K) with minus the observations that label and component share. `room` is (2, K, K)."""
    shared, costs = _count_shared(draw, pivot, len(cost), room), pointer(cost, 0, np.float64)
    for cell in range(cost.size):
        costs[cell] = -shared[cell]


@inner_kernel
def assign_occupied(cost: Array, draw: Array, pivot: Array, room: Array, permutation: Array) -> float:
    """`assign` for those costs, with `room` (K, K).

    Only the occupied clusters are given to the solver, in order of their first member, so that not even a
    tie depends on the sampler's labels.
    """
    k = len(permutation)
    labels, columns = scratch(k, np.int64), scratch(k, np.int64)
    label_used, column_used = scratch(k, np.int64), scratch(k, np.int64)
    for each in range(k):
        label_used[each] = column_used[each] = 0
    for label in range(k):
        for column in range(k):
            label_used[label] |= cost[label, column] < 0
            column_used[column] |= cost[label, column] < 0
    size = max(_order_clusters(pivot, label_used, k, labels), _order_clusters(draw, column_used, k, columns))
    for row in range(size):
        for column in range(size):
            room[row, column] = cost[labels[row], columns[column]]
    margin = assign(room, permutation[:size])
    chosen = scratch(k, np.int64)
    for row in range(k):
        chosen[row] = columns[permutation[row] if row < size else row]
    for row in range(k):
        permutation[labels[row]] = chosen[row]
    return margin


@inner_kernel
def _count_shared(draw: Array, pivot: Array, k: int, room: Array) -> Any:
    """Return a pointer to the K * K counts of observations by label and component."""
    counts, size = pointer(room, 0, np.int32), k * k
    # Four tables take turns, so that neighbours in one cluster do not queue for the same counter.
    lanes = 4 if len(draw) > 16 * size else 1
    for cell in range(lanes * size):
        counts[cell] = 0
    done = _count_in_pairs(draw, pivot, k, counts) if k <= _FEW_LABELS and len(draw) > 4 * size**2 else 0
    cells = scratch(_STRIDE, np.uint32)
    for start in range(done, len(draw), _STRIDE):
        length = min(_STRIDE, len(draw) - start)
        labels, columns = pointer(pivot, 2 * start, np.int16), pointer(draw, 2 * start, np.int16)
        for each in range(length):
            cells[each] = (each & (lanes - 1)) * size + labels[each] * k + columns[each]
        for each in range(length):
            counts[cells[each]] += 1
    for lane in range(1, lanes):
        for cell in range(size):
            counts[cell] += counts[lane * size + cell]
    return counts


@inner_kernel
def _count_in_pairs(draw: Array, pivot: Array, k: int, counts: Any) -> int:
    """Count one observation from each half with a single increment. Return how many were counted."""
    size, half = k * k, len(draw) // 2
    pairs, cells = scratch(2 * size * size, np.int32), scratch(_STRIDE, np.uint16)
    for cell in range(2 * size * size):
        pairs[cell] = 0
    for start in range(0, half, _STRIDE):
        length = min(_STRIDE, half - start)
        labels, columns = pointer(pivot, 2 * start, np.int16), pointer(draw, 2 * start, np.int16)
        for each in range(length):
            first, second = labels[each] * k + columns[each], labels[half + each] * k + columns[half + each]
            cells[each] = ((each & 1) * size + first) * size + second
        for each in range(length):
            pairs[cells[each]] += 1
    for first in range(size):
        total = 0
        for second in range(size):
            count = pairs[first * size + second] + pairs[(size + first) * size + second]
            counts[second] += count
            total += count
        counts[first] += total
    return 2 * half


@inner_kernel
def _order_clusters(allocations: Array, occupied: Any, k: int, order: Any) -> int:
    """List the occupied clusters by first member, then the empty ones. Return how many are occupied."""
    count = 0
    for cluster in range(k):
        count += occupied[cluster]
    place = count
    for cluster in range(k):
        if not occupied[cluster]:
            order[place] = cluster
            place += 1
    place = observation = 0
    while place < count:
        cluster = allocations[observation]
        if occupied[cluster]:
            order[place], occupied[cluster] = cluster, 0
            place += 1
        observation += 1
    return count
