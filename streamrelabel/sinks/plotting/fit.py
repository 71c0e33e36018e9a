"""What a picture of the observations shows."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array

_GRID = 300


class Fit(NamedTuple):
    memberships: Array  #: (observations, K)
    names: list[str]  #: of the components
    data: Array | None = None  #: (observations, d)
    #: Of normal components, in some draws: weights (draws, K), means (draws, K, d), covariances (..., d, d).
    normals: tuple[Array, Array, Array] | None = None
    is_series: bool = False  #: whether the observations are in order of time

    def curves(self) -> tuple[Array, Array] | None:
        """Return a grid over univariate data, and each component's mean density on it, (K, grid)."""
        if self.data is None or self.data.shape[1] > 1 or not self.normals:
            return None
        weights, means, covariances = self.normals
        weights, variances = self.memberships.mean(axis=0) if self.is_series else weights, covariances[..., 0]
        low, high = np.nanmin(self.data), np.nanmax(self.data)
        grid = np.linspace(low - (margin := (high - low) / 12 or 1), high + margin, _GRID)
        heights = np.exp(-((grid - means) ** 2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        return grid, (weights[..., None] * heights).mean(axis=0)
