"""Gibbs samplers for mixtures of multivariate normals under their conjugate prior."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .normal import NormalInverseWishart, log_densities, random_partition
from .sampler import Array, Sampler, Seed, Values, observations


class NormalMixture(Sampler):
    """Draws `mu` (K, d) and `cov` (K, d, d), given data (n, d). A subclass models the allocations."""

    def __init__(
        self, data: ArrayLike, k: int, seed: Seed, permute: bool, prior: NormalInverseWishart | None
    ) -> None:
        super().__init__(k, seed, permute)
        self._x = observations(data, "n", "d").T.copy()
        d = len(self._x)
        self._prior = prior or NormalInverseWishart.weak(d)
        self._prior.check(d)
        self._z = random_partition(self._rng, self._x, k).astype(self._label_type)
        self._mu, self._cov = np.empty((k, d)), np.empty((k, d, d))

    def _draw(self, count: int, thin: int) -> tuple[Values, Array]:
        kept = {name: np.empty((count, *each.shape), each.dtype) for name, each in self._values().items()}
        logp = np.empty(count)
        for row in range(count):
            for _ in range(thin):
                logp[row] = self._sweep()
            logp[row] += self._prior.log_density(self._mu, self._cov)
            for name, each in self._values().items():
                kept[name][row] = each
        return kept, logp

    def _sweep(self) -> float:
        if self._permute:
            # Everything else is drawn afresh given z, so shuffling z shuffles the whole draw.
            self._z = self._rng.permutation(self.k).astype(self._label_type).take(self._z)
        self._mu, self._cov = self._prior.draw_components(self._rng, self._x, self._z, self.k)
        return self._allocate(log_densities(self._x, self._mu, self._cov))

    def _values(self) -> Values:
        return {"mu": self._mu, "cov": self._cov, "z": self._z}

    @abstractmethod
    def _allocate(self, log_density: Array) -> float:
        """Draw the parameters of z's prior, then z, given the (K, n) log densities.

        Returns the log posterior, less the prior of mu and cov.
        """


class MultivariateGibbs(NormalMixture):
    """Adds weights `w` (K,), uniform a priori, and independent allocations `z` (n,).

    The log posterior is the density of (w, mu, cov), with z summed out.
    """

    def __init__(
        self,
        data: ArrayLike,
        k: int,
        seed: Seed,
        *,
        permute: bool = False,
        prior: NormalInverseWishart | None = None,
    ) -> None:
        super().__init__(data, k, seed, permute, prior)
        self._w = np.empty(k)

    def _values(self) -> Values:
        return {"w": self._w, **super()._values()}

    def _allocate(self, log_density: Array) -> float:
        self._w = self._rng.dirichlet(1 + np.bincount(self._z, minlength=self.k))
        log_odds = log_density + np.log(self._w)[:, None]
        largest = log_odds.max(axis=0)
        cumulative = np.exp(log_odds - largest).cumsum(axis=0)
        threshold = self._rng.random(len(self._z)) * cumulative[-1]
        self._z = (cumulative[:-1] <= threshold).sum(axis=0, dtype=self._label_type)
        return float(np.sum(largest + np.log(cumulative[-1])))
