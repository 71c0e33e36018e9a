"""The Potts model on a box of voxels: P(z | kappa) = exp(kappa * agreements(z)) / c(kappa).

Voxels that share a face are neighbours, and each such pair counts once.
"""

import math
from functools import cache

import numpy as np
from numpy.random import Generator

from streamrelabel.kernels.compiled import kernel

from .sampler import Array

#: The values of kappa in the look-up table: the midpoints of equal cells on [0, 1].
KAPPAS = (np.arange(2000) + 0.5) / 2000

_SIMULATED_KAPPAS = np.linspace(0, 1, 41)
_UPDATES_PER_KAPPA = 1_200_000
_LEAST_SWEEPS = 30


class Lattice:
    """A box of the given shape. Labellings `z` are flat, of shape (n,), in C order."""

    def __init__(self, shape: tuple[int, ...], k: int) -> None:
        self.shape, self.size = shape, math.prod(shape)
        voxels = np.arange(self.size, dtype=np.uint32).reshape(shape)
        # At a face of the box, a voxel stands in for the neighbour that it lacks.
        sides = [
            voxels.take(np.arange(length) + step, axis, mode="clip")
            for axis, length in enumerate(shape)
            for step in (-1, 1)
        ]
        self._neighbours = np.stack(sides, axis=-1).reshape(self.size, -1)
        self._no_data = np.ones((k, self.size))

    def sweep(self, rng: Generator, z: Array, kappa: float, likelihood: Array | None = None) -> None:
        """Draw each voxel of `z` in turn, in place, given its neighbours and any (K, n) likelihood."""
        attraction = np.exp(kappa * np.arange(self._neighbours.shape[1] + 1))
        likelihood = self._no_data if likelihood is None else likelihood
        _sweep(z, self._neighbours, attraction, likelihood, rng.random(self.size))

    def agreements(self, z: Array) -> int:
        """Count the pairs of neighbours that have the same label."""
        box = z.reshape(self.shape)
        return sum(int(np.count_nonzero(np.diff(box, axis=axis) == 0)) for axis in range(box.ndim))


@cache
def log_normalisers(shape: tuple[int, ...], k: int) -> Array:
    """Return log c(kappa) at each of KAPPAS, by path sampling (Gelman and Meng 1998).

    The slope of log c is the mean number of agreements, which is simulated on a coarse grid. The seed
    is fixed so that all chains have the same target. The table is least accurate at the phase
    transition (kappa near 0.44 for two labels in three dimensions), where the simulation mixes slowly.
    """
    lattice, rng = Lattice(shape, k), np.random.default_rng(0)
    sweeps = max(_LEAST_SWEEPS, _UPDATES_PER_KAPPA // (lattice.size + 1000))
    # From order towards disorder: the other way, rival domains freeze in.
    z = np.zeros(lattice.size, np.min_scalar_type(-k))
    means = [_mean_agreements(lattice, rng, z, kappa, sweeps) for kappa in _SIMULATED_KAPPAS[::-1]]
    slope = np.interp(KAPPAS, _SIMULATED_KAPPAS, means[::-1])
    table: Array = lattice.size * math.log(k) + (slope.cumsum() - slope / 2) / len(KAPPAS)
    table.flags.writeable = False
    return table


def _mean_agreements(lattice: Lattice, rng: Generator, z: Array, kappa: float, sweeps: int) -> float:
    counts = []
    for _ in range(sweeps):
        lattice.sweep(rng, z, kappa)
        counts.append(lattice.agreements(z))
    return float(np.mean(counts[sweeps // 5 :]))


@kernel()
def _sweep(z: Array, neighbours: Array, attraction: Array, likelihood: Array, uniform: Array) -> None:
    k = len(likelihood)
    cumulative = np.empty(k)
    for voxel in range(len(z)):
        z[voxel] = -1  # so that it does not count as its own neighbour
        total = 0.0
        for label in range(k):
            alike = 0
            for side in range(neighbours.shape[1]):
                alike += z[neighbours[voxel, side]] == label
            total += attraction[alike] * likelihood[label, voxel]
            cumulative[label] = total
        chosen = 0
        for label in range(k - 1):
            chosen += cumulative[label] <= uniform[voxel] * total
        z[voxel] = chosen
