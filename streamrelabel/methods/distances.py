"""Comparing one draw's features with the labels' centres. Both have shape (features, K)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.compiled import lean_kernel

# From this K on, it pays to run along a row of costs with vector instructions.
_LONG_ROW = 16


@lean_kernel
def fill_distances(draw: Array, centres: Array, cost: Array) -> None:
    """Fill `cost` (K, K) with the squared distance from each label's centre to each component."""
    width, k = draw.shape
    for label in range(k):
        if k < _LONG_ROW:
            for column in range(0, k, 2):
                other = min(column + 1, k - 1)
                first = second = 0.0
                for feature in range(width):
                    first += (draw[feature, column] - centres[feature, label]) ** 2
                    second += (draw[feature, np.uint64(other)] - centres[feature, label]) ** 2
                cost[label, column], cost[label, other] = first, second
            continue
        for column in range(k):
            cost[label, column] = 0.0
        for feature in range(width):
            centre = centres[feature, label]
            for column in range(k):
                cost[label, column] += (draw[feature, column] - centre) ** 2


@lean_kernel
def align(draw: Array, permutation: Array, aligned: Array) -> None:
    """Fill `aligned` with the relabelled draw."""
    for label in range(len(permutation)):
        column = np.uint64(permutation[label])
        for feature in range(len(draw)):
            aligned[feature, label] = draw[feature, column]
