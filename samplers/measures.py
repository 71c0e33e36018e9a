"""The measures by which Zhu and Fan compare relabelling methods."""

import numpy as np
from scipy.special import logsumexp

from .sampler import Array, Values


def log_component_densities(x: Array, mixture: Values) -> Array:
    """Return log(w N(x; mu, var)) for each component of a univariate mixture, of shape (n, K)."""
    w, mu, var = mixture["w"], mixture["mu"], mixture["var"]
    return np.log(w / np.sqrt(2 * np.pi * var)) - (x[:, None] - mu) ** 2 / (2 * var)


def mixture_kl(reference: Values, estimate: Values) -> float:
    """Return KL(reference || estimate) in nats, for two univariate normal mixtures.

    Each reference component has a grid of its own, so that none is too narrow to be seen.
    """
    standard = np.linspace(-8, 8, 1601)
    mass = np.exp(-(standard**2) / 2)
    x = (reference["mu"][:, None] + np.sqrt(reference["var"])[:, None] * standard).ravel()
    log_p, log_q = (logsumexp(log_component_densities(x, each), axis=1) for each in (reference, estimate))
    return float(np.outer(reference["w"], mass / mass.sum()).ravel() @ (log_p - log_q))


def image_kl(truth: Values, estimate: Values) -> float:
    """Return KL(truth || estimate) in nats for the whole image, given its true labels `z`."""
    shift, cov = estimate["mu"] - truth["mu"], estimate["cov"]
    second_moment = truth["cov"] + shift[:, :, None] * shift[:, None, :]
    traces = np.linalg.solve(cov, second_moment).trace(axis1=1, axis2=2)
    log_ratio = np.linalg.slogdet(cov).logabsdet - np.linalg.slogdet(truth["cov"]).logabsdet
    return float(((traces - shift.shape[1] + log_ratio) / 2)[truth["z"]].sum())


def misclassification_matrix(true: Array, classified: Array, k: int) -> Array:
    """Count the observations of each true component (row) that were given each label (column)."""
    matrix = np.zeros((k, k), int)
    np.add.at(matrix, (true, classified), 1)
    return matrix


def misclassification_rate(matrix: Array) -> float:
    return float(1 - matrix.trace() / matrix.sum())


def total_variance(draws: Values) -> float:
    """Return the sum of every scalar's sample variance along the leading axis: NaN under two draws."""
    return float(sum(each.var(axis=0, ddof=1).sum() if len(each) > 1 else np.nan for each in draws.values()))
