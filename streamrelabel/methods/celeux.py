"""Online clustering with scaled distances (Celeux, Hurn and Robert 2000).

    cost[label, column] = sum over i of (phi[i, column] - mean[i, label])² / variance[i, label]

The mean and the variance are updated as in `minvar`. The variables' units do not matter. A label with a small
variance outweighs the others, so overlapping components fare worse than under `minvar`.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.methods.driver import driver
from streamrelabel.methods.minvar import update
from streamrelabel.methods.moments import FEW, Moments, RunningMoments, guarded_steps


@inner_kernel
def fill_cost(moments: Moments, phi: Array, cost: Array) -> None:
    """While the draws are few, a feature's labels share one variance."""
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(width):
        mean, variance = moments.mean[i], moments.variance[i]
        pooled = 0.0
        for label in range(k):
            pooled += variance[label] / k
        shared = pooled if pooled > 0 else _guess_variance(phi[i], mean)
        for label in range(k):
            own = shared if moments.draws[0] < FEW else max(variance[label], 1e-12 * shared)
            centre, precision = mean[label], 1 / own if own > 0 else 0.0
            for column in range(k):
                cost[label, column] += precision * (phi[i, column] - centre) ** 2


@inner_kernel
def _guess_variance(values: Array, means: Array) -> float:
    """Before there is a variance, take the squared distance from each mean to its nearest value."""
    total = 0.0
    for label in range(len(means)):
        nearest, farthest = np.inf, 0.0
        for column in range(len(values)):
            square = (values[column] - means[label]) ** 2
            nearest, farthest = min(nearest, square), max(farthest, square)
        total += max(nearest, 1e-12 * farthest)
    return total / len(means)


class Celeux(RunningMoments):
    drive = driver(**guarded_steps(fill_cost, update))
    takes = ("signed", "several label sets")
