"""The plug-in rule: an observation's component is likely in proportion to weight times normal density."""

import numpy as np

from streamrelabel.draws import Array

_LOWEST = -1e300  # stands for a log density that overflowed


@np.errstate(all="ignore")
def log_densities(
    data: Array, weights: Array, means: Array, scales: Array, inverse: bool
) -> tuple[Array, Array]:
    """Return log(weight * density) up to a constant, (draws, K, n), and which draws are mixtures, (draws,).

    `data` is (d, n), `weights` (draws, K) and `means` (draws, K, d). `scales` holds covariances
    (draws, K, d, d) or variances (draws, K, 1, d), or precisions if `inverse`.
    """
    distances = np.zeros((*weights.shape, data.shape[1]))  # squared, in standard deviations
    if scales.shape[2] == 1:
        roots = np.sqrt(scales[:, :, 0])
        whitening = roots if inverse else 1 / roots
        for axis, values in enumerate(data):
            distances += (whitening[:, :, axis, None] * (values - means[:, :, axis, None])) ** 2
    else:
        factors = _cholesky(scales)
        roots = np.diagonal(factors, axis1=2, axis2=3)
        whitening = factors.mT if inverse else np.linalg.inv(factors)
        for component in range(weights.shape[1]):
            residuals = whitening[:, component] @ (data - means[:, component, :, None])
            distances[:, component] = (residuals**2).sum(axis=1)
    log_determinants = np.log(roots).sum(axis=2)  # of the scales' square roots
    peaks = np.log(weights) + (log_determinants if inverse else -log_determinants)
    valid = ((weights >= 0) & np.isfinite(log_determinants)).all(axis=1) & (weights.sum(axis=1) > 0)
    return np.fmax(peaks[:, :, None] - 0.5 * distances, _LOWEST), valid


@np.errstate(all="ignore")
def normalise(log_density: Array) -> tuple[Array, Array]:
    """Turn `log_densities` into probabilities (draws, n, K) and log likelihoods (draws,)."""
    highest = log_density.max(axis=1, keepdims=True)
    density = np.exp(log_density - highest)
    total = density.sum(axis=1, keepdims=True)
    return np.ascontiguousarray((density / total).mT), (highest + np.log(total)).sum(axis=(1, 2))


def _cholesky(matrices: Array) -> Array:
    """Return the lower Cholesky factors of matrices (..., d, d), and NaN for those that have none."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(matrices, np.nan)
        return np.stack([_cholesky(part) for part in matrices])
