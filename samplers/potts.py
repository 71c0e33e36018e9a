"""Zhu and Fan's spatial mixture: multivariate normal voxels whose labels follow a Potts model."""

import numpy as np
from numpy.typing import ArrayLike

from streamrelabel import InputError

from .lattice import KAPPAS, Lattice, log_normalisers
from .multivariate import NormalMixture
from .normal import NormalInverseWishart
from .sampler import Array, Seed, Values

# The paper's prior for kappa: a normal of mean 0.6 and variance 100, truncated to [0, 1].
_LOG_PRIOR = -((KAPPAS - 0.6) ** 2) / (2 * 100)


class PottsGibbs(NormalMixture):
    """Adds the spatial strength `kappa` and allocations `z` (n,), for an image of the given shape.

    The data (n, d) list the voxels in C order. The log posterior is the joint density of
    (kappa, mu, cov, z), since z cannot be summed out.
    """

    def __init__(
        self,
        data: ArrayLike,
        shape: tuple[int, ...],
        k: int,
        seed: Seed,
        *,
        permute: bool = False,
        prior: NormalInverseWishart | None = None,
    ) -> None:
        super().__init__(data, k, seed, permute, prior)
        if min(shape, default=0) < 1 or np.prod(shape) != len(self._z):
            raise InputError(f"data has {len(self._z)} rows, which do not fill an image of shape {shape}")
        self._lattice = Lattice(tuple(shape), k)
        self._log_kappa_factor = _LOG_PRIOR - log_normalisers(tuple(shape), k)
        self._kappa = 0.0

    def _values(self) -> Values:
        return {"kappa": np.array(self._kappa), **super()._values()}

    def _allocate(self, log_density: Array) -> float:
        z = self._z
        self._kappa = self._draw_kappa(self._lattice.agreements(z))
        self._lattice.sweep(self._rng, z, self._kappa, np.exp(log_density - log_density.max(axis=0)))
        log_likelihood = np.take_along_axis(log_density, z[None], axis=0).sum()
        log_kappa_factor = np.interp(self._kappa, KAPPAS, self._log_kappa_factor)
        return float(log_likelihood + self._kappa * self._lattice.agreements(z) + log_kappa_factor)

    def _draw_kappa(self, agreements: int) -> float:
        """Draw kappa from its tabulated conditional, which needs no Metropolis step and no tuning."""
        log_odds = KAPPAS * agreements + self._log_kappa_factor
        odds = np.exp(log_odds - log_odds.max())
        cell = self._rng.choice(len(KAPPAS), p=odds / odds.sum())
        return float(cell + self._rng.random()) / len(KAPPAS)
