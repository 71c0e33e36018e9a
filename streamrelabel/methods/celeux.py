"""Online clustering with scaled distances (Celeux, Hurn and Robert 2000).

    cost[label, column] = sum over i of (phi[i, column] - mean[i, label])² / variance[i, label]

Zhu and Fan's review prints this criterion without the square. That is a misprint, since differences of
opposite sign would cancel, and the square is restored here.

The mean and the variance are updated and guarded as in `minvar`. The variables' units do not matter. A label
with a small variance outweighs the others, so overlapping components fare worse than under `minvar`.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel
from streamrelabel.methods.moments import FEW
from streamrelabel.methods.outlier_guard import GuardedMethod, with_outlier_guard

_LEAST_SHARE = 1e-12  # of a typical variance: a label that never varies is very precise, but not infinitely


@kernel(allocates=False)
def fill_cost(n: int, mean: Array, variance: Array, phi: Array, cost: Array) -> None:
    """Fill `cost` (K, K) by the formula. While the n draws are few, a feature's labels share one variance."""
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(width):
        pooled = 0.0
        for label in range(k):
            pooled += variance[i, label] / k
        shared = pooled if pooled > 0 else _guess_variance(phi[i], mean[i])
        for label in range(k):
            own = shared if n < FEW else max(variance[i, label], _LEAST_SHARE * shared)
            centre, precision = mean[i, label], 1 / own if own > 0 else 0.0
            for column in range(k):
                cost[label, column] += precision * (phi[i, column] - centre) ** 2


@kernel(allocates=False)
def _guess_variance(values: Array, means: Array) -> float:
    """Before there is a variance, take the squared distance from each mean to its nearest value."""
    total = 0.0
    for label in range(len(means)):
        nearest, farthest = np.inf, 0.0
        for column in range(len(values)):
            square = (values[column] - means[label]) ** 2
            nearest, farthest = min(nearest, square), max(farthest, square)
        total += max(nearest, _LEAST_SHARE * farthest)
    return total / len(means)


class Celeux(GuardedMethod):
    loop = staticmethod(with_outlier_guard(fill_cost))
    takes = ("signed", "several label sets")
