"""Minimum variance: Zhu and Fan, "Relabelling Algorithms for Large Dataset Mixture Models", section 3.

Step 2 of the paper gives draw n the permutation that minimises the sum, over the parameters i, of the
variance of all n draws of phi_i. It keeps those variances by the recurrences

    mean[n] = ((n - 1) mean[n-1] + phi) / n
    var[n]  = (n - 2) / (n - 1) var[n-1] + (phi - mean[n-1])² / n

Only the last term depends on the permutation, so the cost is the squared distance to the running mean. The
result depends on the variables' units.

Step 1 starts from 50 to 100 draws that have not switched. A stream makes no such promise, so we start from
the first draw. `with_outlier_guard`, which is not in the paper, keeps a poor start from leaving a mark.
"""

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel
from streamrelabel.kernels.distances import fill_distances
from streamrelabel.methods.outlier_guard import GuardedMethod, with_outlier_guard


@kernel(allocates=False)
def fill_cost(n: int, mean: Array, variance: Array, phi: Array, cost: Array) -> None:
    """``cost[label, column]`` is the sum over i of ``(phi[i, column] - mean[i, label])²``."""
    fill_distances(phi, mean, cost)


class MinimumVariance(GuardedMethod):
    loop = staticmethod(with_outlier_guard(fill_cost))
    takes = ("per_chain", "signed", "several label sets")
