"""Multivariate normal components: their densities, and their conjugate prior."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from streamrelabel import InputError

from .sampler import Array


def log_densities(x: Array, mu: Array, cov: Array) -> Array:
    """Return the (K, n) log densities of x (d, n) under mu (K, d) and cov (K, d, d).

    Observations run along the last axis, where NumPy is several times faster for small d and K.
    """
    root = np.linalg.cholesky(cov)
    whitened = np.linalg.inv(root) @ (x - mu[:, :, None])
    log_volume = np.log(root.diagonal(axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
    return -0.5 * np.einsum("kdn,kdn->kn", whitened, whitened) - log_volume[:, None]


def random_partition(rng: Generator, x: Array, k: int) -> Array:
    """Allocate x (d, n) to the nearest of `k` observations picked at random, as a chain's start."""
    centres = x.T[rng.choice(x.shape[1], k, replace=k > x.shape[1])]
    return np.square(x - centres[:, :, None]).sum(axis=1).argmin(axis=0)


@dataclass(frozen=True, eq=False)
class NormalInverseWishart:
    """cov ~ InverseWishart(dof, scale), and mu | cov ~ N(centre, cov / strength).

    `centre` has shape (d,) and `scale` (d, d).
    """

    centre: Array
    strength: float
    dof: float
    scale: Array

    @classmethod
    def weak(cls, d: int) -> "NormalInverseWishart":
        """Return the prior of Zhu and Fan's image example, which suits data of about unit scale."""
        return cls(centre=np.zeros(d), strength=0.01, dof=d, scale=1.5 * np.eye(d))

    def check(self, d: int) -> None:
        """Raise InputError unless this is a proper prior in `d` dimensions."""
        if np.shape(self.centre) != (d,) or np.shape(self.scale) != (d, d):
            raise InputError(f"the data have {d} dimensions: the prior needs a centre and a scale to match")
        if not (self.strength > 0 and self.dof > d - 1 and np.linalg.eigvalsh(self.scale).min() > 0):
            raise InputError(f"the prior needs strength > 0, dof > {d - 1} and a positive definite scale")

    def given(self, x: Array) -> "NormalInverseWishart":
        """Return the posterior after observing x (d, n)."""
        n = x.shape[1]
        if n == 0:
            return self
        mean = x.mean(axis=1)
        residual, shift = x - mean[:, None], mean - self.centre
        share = n / (self.strength + n)
        scatter = np.einsum("in,jn->ij", residual, residual) + self.strength * share * np.outer(shift, shift)
        return NormalInverseWishart(
            self.centre + share * shift, self.strength + n, self.dof + n, self.scale + scatter
        )

    def draw(self, rng: Generator) -> tuple[Array, Array]:
        """Return one mu (d,) and cov (d, d), by Bartlett's decomposition."""
        d = len(self.centre)
        bartlett = np.tril(rng.standard_normal((d, d)), -1)
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(self.dof - np.arange(d))))
        root = np.linalg.cholesky(self.scale) @ np.linalg.inv(bartlett).T
        return self.centre + root @ rng.standard_normal(d) / np.sqrt(self.strength), root @ root.T

    def draw_components(self, rng: Generator, x: Array, z: Array, k: int) -> tuple[Array, Array]:
        """Return mu (K, d) and cov (K, d, d) from their posterior given x (d, n) and allocations z (n,)."""
        mu, cov = zip(*(self.given(x.compress(z == j, axis=1)).draw(rng) for j in range(k)), strict=True)
        return np.array(mu), np.array(cov)

    def log_density(self, mu: Array, cov: Array) -> float:
        """Return the joint log density of mu (K, d) and cov (K, d, d), up to a constant."""
        shift = mu - self.centre
        scatter = self.scale + self.strength * shift[:, :, None] * shift[:, None, :]
        power = self.dof + len(self.centre) + 2
        traces = np.linalg.solve(cov, scatter).trace(axis1=1, axis2=2)
        return -float(np.sum(power * np.linalg.slogdet(cov).logabsdet + traces)) / 2
