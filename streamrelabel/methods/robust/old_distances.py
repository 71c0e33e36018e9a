"""Comparing one draw's features with the labels' centres. Both have shape (features, K)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.old_compiled import inner_kernel, pointer

# From this K on, it pays to run along a row of costs with vector instructions.
_LONG_ROW = 16


@inner_kernel
def fill_distances(draw: Array, centres: Array, cost: Array) -> None:
    """Fill `cost` (K, K) with the squared distance from each label's centre to each component."""
    width, k = draw.shape
    if k < _LONG_ROW:
        _fill_two_by_two(draw, centres, cost)
        return
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
        for feature in range(width):
            centre = centres[feature, label]
            for column in range(k):
                cost[label, column] += (draw[feature, column] - centre) ** 2


@inner_kernel
def _fill_two_by_two(draw: Array, centres: Array, cost: Array) -> None:
    """Four sums at a time stay in registers. With K odd, the last label and column pair with themselves."""
    k, values, means = len(cost), pointer(draw, 0, np.float64), pointer(centres, 0, np.float64)
    costs = pointer(cost, 0, np.float64)
    for top in range(0, k, 2):
        bottom = min(top + 1, k - 1)
        for left in range(0, k, 2):
            right = min(left + 1, k - 1)
            top_left = top_right = bottom_left = bottom_right = 0.0
            start = 0
            while start < draw.size:  # a range with a variable step would divide
                top_left += (values[start + left] - means[start + top]) ** 2
                top_right += (values[start + right] - means[start + top]) ** 2
                bottom_left += (values[start + left] - means[start + bottom]) ** 2
                bottom_right += (values[start + right] - means[start + bottom]) ** 2
                start += k
            costs[top * k + left], costs[top * k + right] = top_left, top_right
            costs[bottom * k + left], costs[bottom * k + right] = bottom_left, bottom_right


@inner_kernel
def align(draw: Array, permutation: Array, aligned: Array) -> None:
    """Fill `aligned` with the relabelled draw."""
    for label in range(len(permutation)):
        column = np.uint64(permutation[label])
        for feature in range(len(draw)):
            aligned[feature, label] = draw[feature, column]


@inner_kernel
def copy(source: Array, target: Array) -> None:
    """Copy a contiguous float64 array to another. Assigning to a slice would allocate."""
    old, new = pointer(source, 0, np.float64), pointer(target, 0, np.float64)
    for each in range(source.size):
        new[each] = old[each]
