"""The plug-in rule: an observation's component is likely in proportion to weight times normal density."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import lean_kernel, scratch

_LOWEST = -1e300  # stands for a log density that overflowed


@lean_kernel
def classify(
    data: Array, weights: Array, means: Array, scales: Array, inverse: bool,
    factor: Array, work: Array, allocations: Array, probabilities: Array, loglik: Array,
) -> None:  # fmt: skip
    """Classify `data` (d, n) under each draw, filling the last three arrays.

    `weights` is (draws, K) and `means` (draws, K, d). `scales` holds covariances (draws, K, d, d) or
    variances (draws, K, 1, d), or precisions if `inverse`. `factor` (d, d) and `work` (K + d, n) are
    room. `allocations` is (draws, n). `probabilities` is (draws, n, K), or empty if they are not wanted.
    `loglik` (draws,) is NaN where a draw is no mixture, and otherwise means something only if they are.
    """
    k = weights.shape[1]
    for row in range(len(weights)):
        valid, total = True, 0.0
        for component in range(k):
            weight, scale = weights[row, component], scales[row, component]
            half_log_determinant = _factorise(scale, factor)
            valid &= weight >= 0 and np.isfinite(half_log_determinant)
            total += weight
            peak = np.log(weight) + (half_log_determinant if inverse else -half_log_determinant)
            _whiten(data, means[row, component], factor, len(scale) == 1, inverse, work[k:])
            _fill_log_density(work[k:], peak, work[component])
        loglik[row] = np.nan
        if valid and total > 0:
            loglik[row] = _normalise(work[:k], allocations[row], probabilities[row])


@lean_kernel
def _factorise(scale: Array, factor: Array) -> float:
    """Fill the lower Cholesky factor and return the log of its determinant: not finite if there is none."""
    total = 0.0
    for row in range(len(factor)):
        if len(scale) == 1:
            factor[row, row] = np.sqrt(scale[0, row])
        else:
            for column in range(row + 1):
                rest = scale[row, column]
                for earlier in range(column):
                    rest -= factor[row, earlier] * factor[column, earlier]
                factor[row, column] = np.sqrt(rest) if column == row else rest / factor[column, column]
        total += np.log(factor[row, row])
    return total


@lean_kernel
def _whiten(data: Array, mean: Array, factor: Array, diagonal: bool, inverse: bool, white: Array) -> None:
    """Fill `white` (d, n) with residuals whose covariance is the identity."""
    dimensions, observations = data.shape
    for axis in range(dimensions):
        centre, own = mean[axis], factor[axis, axis] if inverse else 1 / factor[axis, axis]
        for each in range(observations):
            white[axis, each] = own * (data[axis, each] - centre)
        if diagonal:
            continue
        if inverse:  # multiply by the factor's transpose
            for later in range(axis + 1, dimensions):
                centre, slope = mean[later], factor[later, axis]
                for each in range(observations):
                    white[axis, each] += slope * (data[later, each] - centre)
        else:  # solve with the factor
            for earlier in range(axis):
                slope = own * factor[axis, earlier]
                for each in range(observations):
                    white[axis, each] -= slope * white[earlier, each]


@lean_kernel
def _fill_log_density(white: Array, peak: float, log_density: Array) -> None:
    for each in range(len(log_density)):
        log_density[each] = peak
    for axis in range(len(white)):
        for each in range(len(log_density)):
            value = log_density[each] - 0.5 * white[axis, each] ** 2
            log_density[each] = value if value > _LOWEST else _LOWEST


@lean_kernel
def _normalise(log_density: Array, allocations: Array, probabilities: Array) -> float:
    k, observations = log_density.shape
    density, loglik = scratch(k, np.float64), 0.0
    for each in range(observations):
        best, highest = 0, -np.inf
        for component in range(k):
            if log_density[component, each] > highest:
                best, highest = component, log_density[component, each]
        allocations[each] = best
        if len(probabilities):
            total = 0.0
            for component in range(k):
                density[component] = np.exp(log_density[component, each] - highest)
                total += density[component]
            for component in range(k):
                probabilities[each, component] = density[component] / total
            loglik += highest + np.log(total)
    return loglik
