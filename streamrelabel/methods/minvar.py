"""Minimum variance: Zhu and Fan, "Relabelling Algorithms for Large Dataset Mixture Models", section 3.

Step 2 of the paper gives draw n the permutation that minimises the sum, over the parameters i, of the
variance of all n draws of phi_i. It keeps those variances by the recurrences

    mean[n] = ((n - 1) mean[n-1] + phi) / n
    var[n]  = (n - 2) / (n - 1) var[n-1] + (phi - mean[n-1])² / n

Only the last term depends on the permutation, so the cost is the squared distance to the running mean. The
result depends on the variables' units.

Step 1 starts from 50 to 100 draws that have not switched. A stream makes no such promise, so we start from
the first draw, and `moments` keeps a poor start from leaving a mark.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel, pointer
from streamrelabel.kernels.distances import fill_distances
from streamrelabel.methods.driver import driver
from streamrelabel.methods.moments import Moments, RunningMoments, guarded_steps


@inner_kernel
def fill_cost(moments: Moments, phi: Array, cost: Array) -> None:
    """``cost[label, column]`` is the sum over i of ``(phi[i, column] - mean[i, label])²``."""
    fill_distances(phi, moments.mean, cost)


@inner_kernel
def update(moments: Moments, relabelled: Array) -> None:
    """The two recurrences. Our variance has the divisor n, so it is the paper's times (n - 1) / n."""
    phi = pointer(relabelled, 0, np.float64)
    mean, variance = pointer(moments.mean, 0, np.float64), pointer(moments.variance, 0, np.float64)
    n = moments.draws[0] = moments.draws[0] + 1
    share = 1 / n
    for i in range(relabelled.size):
        step = phi[i] - mean[i]
        mean[i] = mean[i] + share * step if n > 1 else phi[i]
        variance[i] = (1 - share) * (variance[i] + share * step * step) if n > 1 else 0.0


class MinimumVariance(RunningMoments):
    drive = driver(**guarded_steps(fill_cost, update))
    takes = ("per_chain", "signed", "several label sets")
