"""Seeded draws with a known truth, switched at random."""

import numpy as np
import xarray as xr
from scipy.stats import norm

AXES = ("chain", "draw")


def observations(means, sizes, seed=0):
    """Return normal data with an sd of 1, and each one's component."""
    truth = np.repeat(np.arange(len(means)), sizes)
    return np.random.default_rng(seed).normal(np.take(means, truth)), truth


def mixture(means, weights=None, y=None, *, seed=0, draws=300, names=None, start=None):
    """Return a tree of w, mu and sigma in two chains, with labels z for the data `y` if those are given."""
    rng, k = np.random.default_rng(seed), len(means)
    weights = np.ones(k) if weights is None else np.asarray(weights, float)
    values = {
        "w": rng.dirichlet(400 * weights / weights.sum(), (2, draws)),
        "mu": rng.normal(means, 0.1, (2, draws, k)),
        "sigma": rng.lognormal(0, 0.05, (2, draws, k)),
    }
    order = rng.random((2, draws, k)).argsort()
    order[0, 0] = order[0, 0] if start is None else start
    values = {name: np.take_along_axis(each, order, 2) for name, each in values.items()}
    posterior = xr.Dataset({name: ((*AXES, "group"), each) for name, each in values.items()})
    if y is not None:
        chances = probabilities(posterior, y).cumsum(axis=3)
        posterior["z"] = (*AXES, "item"), (rng.random((2, draws, len(y), 1)) > chances[..., :-1]).sum(axis=3)
    return xr.DataTree.from_dict({"posterior": posterior.assign_coords({"group": names} if names else {})})


def probabilities(posterior, y):
    """Return (chains, draws, observations, K)."""
    w, mu, sigma = (posterior[name].values[:, :, None] for name in ("w", "mu", "sigma"))
    density = w * norm.pdf(np.asarray(y)[:, None], mu, sigma)
    return density / density.sum(axis=3, keepdims=True)


def write_csv(path, tree, spelling="{}[{}]"):
    """Write the draws as R or Stan would, with positions and labels from 1."""
    posterior = tree["posterior"].to_dataset()
    columns = {"chain": np.arange(1, 3).repeat(posterior.sizes["draw"])}
    for name, variable in posterior.items():
        for at, column in enumerate(variable.values.reshape(-1, variable.shape[-1]).T, 1):
            columns[spelling.format(name, at)] = column + (name == "z")
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path
