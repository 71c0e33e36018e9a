"""Running means and variances of relabelled draws, by the recurrences of Zhu and Fan's Step 2."""

from typing import NamedTuple

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

#: Fewer draws than this give a variance with a standard error of over 30%, which is not to be relied on.
FEW = 25


class Moments(NamedTuple):
    """The moments of several groups of draws."""

    draws: Array  #: int64 (groups,)
    mean: Array  #: (groups, features, K)
    variance: Array  #: (groups, features, K), with the divisor n: the paper's times (n - 1) / n


@kernel(allocates=False)
def add_draw(moments: Moments, group: int, phi: Array) -> None:
    """Update one group's moments with a relabelled draw (features, K)."""
    n = moments.draws[group] = moments.draws[group] + 1
    mean, variance, share = moments.mean[group].flat, moments.variance[group].flat, 1 / n
    for i in range(phi.size):
        step = phi.flat[i] - mean[i]
        mean[i] = mean[i] + share * step if n > 1 else phi.flat[i]
        variance[i] = (1 - share) * (variance[i] + share * step * step) if n > 1 else 0.0
