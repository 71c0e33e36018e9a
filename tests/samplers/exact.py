"""Exact answers for tiny problems, by enumeration, and a way to hold a chain against them."""

import itertools

import numpy as np
from scipy.special import multigammaln


def labellings(n, k):
    return np.array(list(itertools.product(range(k), repeat=n)))


def together(z):
    """For each labelling, whether each pair of observations shares a component."""
    first, second = np.triu_indices(z.shape[1], 1)
    return z[:, first] == z[:, second]


def agreements(z, shape):
    """For each labelling, the pairs of voxels one step apart that share a label."""
    places = np.array(list(np.ndindex(shape)))
    first, second = np.triu_indices(len(places), 1)
    return together(z)[:, np.abs(places[first] - places[second]).sum(axis=1) == 1].sum(axis=1)


def normal_log_evidence(x, prior):
    """The marginal likelihood of x (n, d) under a normal-inverse-Wishart prior, less (n d / 2) log pi.

    This is the matrix-t form, which shares no step with the samplers' conjugate update.
    """
    n, d = x.shape
    rows = np.eye(n) + 1 / prior.strength
    residual = x - prior.centre
    scale = prior.scale + residual.T @ np.linalg.solve(rows, residual)
    return (
        multigammaln((prior.dof + n) / 2, d)
        - multigammaln(prior.dof / 2, d)
        + prior.dof / 2 * np.linalg.slogdet(prior.scale)[1]
        - (prior.dof + n) / 2 * np.linalg.slogdet(scale)[1]
        - d / 2 * np.linalg.slogdet(rows)[1]
    )


def assert_mean(draws, expected, precision):
    """The mean of the draws is within 4.5 standard errors, which must themselves be under `precision`."""
    batches = np.reshape(draws, (40, -1, *np.shape(draws)[1:])).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    np.testing.assert_array_less(error, precision)
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 4.5 * error)
