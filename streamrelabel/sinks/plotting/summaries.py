"""Axis limits and kernel densities of samples that may hold outliers, infinities and NaN."""

from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from streamrelabel.draws import Array

Limits: TypeAlias = tuple[float, float]

LEAST_DRAWS = 5  # for a density
_LARGEST = 1e100
_BINS = 160


def extent(samples: list[Array]) -> Limits:
    """Return the least and the greatest value, or some limits for an empty plot."""
    pooled = finite(np.concatenate([[], *samples]))
    return (float(pooled.min()), float(pooled.max())) if len(pooled) else (0.0, 1.0)


def bulk(samples: list[Array]) -> Limits:
    """Return limits that leave out far outliers, such as an empty component's draws from its prior.

    The middle of every sample is always within them, so that they cannot hide a chain that has strayed.

    >>> bulk([np.r_[np.arange(100.0), 5000.0]])
    (0.0, 122.0)
    """
    least, greatest = extent(samples)
    if not (samples := [each for each in map(finite, samples) if len(each)]):
        return least, greatest
    middles = [np.quantile(each, [0.1, 0.9]) for each in samples]
    low, high = extent([np.quantile(np.concatenate(samples), [0.02, 0.98]), *middles])
    if low == high or greatest - least <= 2 * (high - low):
        return least, greatest
    return max(least, low - (high - low) / 4), min(greatest, high + (high - low) / 4)


def finite(values: Array) -> Array:
    return values[np.abs(values) < _LARGEST]


def plottable(values: Array) -> Array:
    """Turn into gaps the values that no axis could span."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def densities(samples: list[Array]) -> tuple[Array, Array]:
    """Return a grid over the bulk of the samples, and each one's kernel density on it: (samples, grid)."""
    low, high = bulk(samples)
    margin = max((high - low) / 20, 1e-9 * abs(high), 1e-100)
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    width, heights = edges[1] - edges[0], []
    for sample in samples:
        spread = min(sample.std(), np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.34)
        bandwidth = 0.9 * spread * len(sample) ** -0.2  # Silverman's rule
        counts = np.histogram(sample, edges)[0] / (len(sample) * width)
        heights.append(gaussian_filter1d(counts, max(bandwidth / width, 0.5), mode="constant"))
    return edges[:-1] + width / 2, np.array(heights)
