"""The data of Zhu and Fan's examples. Their simulated data are unpublished, so these are new samples."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np

from .lattice import Lattice
from .sampler import Array, Values

IMAGE_SHAPE = (50, 50, 16)


class Dataset(NamedTuple):
    """Observations `x`, (n,) or (n, d), and the parameters and allocations behind them, if known."""

    x: Array
    truth: Values | None = None


def galaxy() -> Dataset:
    with files(__package__).joinpath("galaxy.txt").open() as file:
        return Dataset(np.loadtxt(file))


def three_normals(seed: int = 0) -> Dataset:
    return _normals(seed, counts=[10, 65, 25], mu=[-20, 20, 21], var=[1, 3, 0.5])


def five_normals(seed: int = 0) -> Dataset:
    return _normals(seed, counts=[20, 20, 25, 20, 15], mu=[19, 19, 23, 29, 33], var=[5, 1, 1, 0.5, 3])


def image(seed: int = 0) -> Dataset:
    """Return 40,000 voxels of three values each, from two normals laid out by a Potts model."""
    rng, lattice, kappa = np.random.default_rng(seed), Lattice(IMAGE_SHAPE, 2), 0.3
    z = rng.integers(2, size=lattice.size, dtype=np.int8)
    for _ in range(100):
        lattice.sweep(rng, z, kappa)
    mu = np.array([[4.0, 5.0, 6.0], [6.0, 7.0, 8.0]])
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    cov = 0.5 * np.array([0.8**lag, 0.5**lag])
    noise = np.einsum("nij,nj->ni", np.linalg.cholesky(cov)[z], rng.standard_normal((lattice.size, 3)))
    return Dataset(mu[z] + noise, {"kappa": np.array(kappa), "mu": mu, "cov": cov, "z": z})


def _normals(seed: int, counts: list[int], mu: list[float], var: list[float]) -> Dataset:
    """Draw a fixed number of points from each component, as the paper does."""
    z = np.repeat(np.arange(len(counts)), counts)
    truth = {"w": np.divide(counts, len(z)), "mu": np.array(mu, float), "var": np.array(var, float), "z": z}
    return Dataset(np.random.default_rng(seed).normal(truth["mu"][z], np.sqrt(truth["var"][z])), truth)
