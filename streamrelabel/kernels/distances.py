"""Comparing one draw's features with the labels' centres. Both have shape (features, K)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

_LONG_ROW = 16  # from this K on, it pays to run along a row of costs with vector instructions


@kernel(allocates=False)
def fill_distances(draw: Array, centres: Array, cost: Array) -> None:
    """Fill `cost` (K, K) with the squared distance from each label's centre to each component."""
    width, k = draw.shape
    for label in range(k):
        if k < _LONG_ROW:
            for column in range(k):
                total = 0.0
                for feature in range(width):
                    total += (draw[feature, column] - centres[feature, label]) ** 2
                cost[label, column] = total
        else:
            for column in range(k):
                cost[label, column] = 0.0
            for feature in range(width):
                centre = centres[feature, label]
                for column in range(k):
                    cost[label, column] += (draw[feature, column] - centre) ** 2


@kernel(allocates=False)
def align(draw: Array, permutation: Array, aligned: Array) -> None:
    """Fill `aligned` with the relabelled draw."""
    for label in range(len(permutation)):
        column = np.uint64(permutation[label])
        for feature in range(len(draw)):
            aligned[feature, label] = draw[feature, column]
