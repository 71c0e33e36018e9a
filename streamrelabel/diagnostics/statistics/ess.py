"""Effective sample size by Geyer's initial monotone sequence, as Stan and ArviZ estimate it."""

import itertools

import numpy as np
from numba import njit
from scipy import fft

from streamrelabel.diagnostics.statistics.rhat import Centred, dot, variances
from streamrelabel.draws import Array

# The sequence mostly ends within a few lags, which cost far less one by one than all of them by FFT.
_DIRECT_LAGS = (12, 48, 192)


def effective_size(centred: Centred) -> Array:
    """Return the ESS of each series. That of a constant is its number of draws."""
    lengths = centred.lengths
    total, all_lags = lengths.sum(), max(2, (lengths.max() - 1) // 2 * 2)
    within, between = variances(lengths, centred.means, centred.squares)
    pooled = centred.squares.sum(axis=1) / total + between
    ess = np.where(pooled == 0, total, np.nan)
    rows = np.flatnonzero(np.isfinite(pooled) & (pooled > 0))
    for lags in (*(each for each in _DIRECT_LAGS if each < all_lags), all_lags):
        if not len(rows):
            break
        products = np.zeros((len(rows), lags))
        add_products = _products_directly if lags <= _DIRECT_LAGS[-1] else _products_by_fft
        add_products(centred.deviations, centred.bounds, rows, products)
        time, ended = _autocorrelation_time(1 - (within[rows, None] - products / total) / pooled[rows, None])
        ess[rows] = total / np.maximum(time, 1 / np.log10(total))
        rows = rows[~ended]
    return ess


def _autocorrelation_time(rho: Array) -> tuple[Array, Array]:
    """Sum correlations of shape (series, lags), and say whose sequence ended within these lags."""
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    ended = pairs.min(axis=1) <= 0
    stop = np.where(ended, (pairs <= 0).argmax(axis=1), pairs.shape[1] - 1)
    before = np.arange(pairs.shape[1]) < stop[:, None]
    rows = np.arange(len(rho))
    last = rho[rows, 2 * stop]
    last[(last <= 0) & (pairs[rows, stop] < 0)] = 0
    return 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=before) - 1 + last, ended


@njit(cache=True, nogil=True)
def _products_directly(deviations: Array, bounds: Array, rows: Array, products: Array) -> None:
    for number in range(len(rows)):
        for segment in range(len(bounds) - 1):
            values = deviations[rows[number], bounds[segment] : bounds[segment + 1]]
            for lag in range(min(products.shape[1], len(values))):
                products[number, lag] += dot(values, values[lag:])


def _products_by_fft(deviations: Array, bounds: Array, rows: Array, products: Array) -> None:
    for start, stop in itertools.pairwise(bounds.tolist()):
        padded = fft.next_fast_len(2 * (stop - start), real=True)
        # NumPy's transform, since SciPy's caches a plan for each new length and so grows with the run.
        spectrum = np.fft.rfft(deviations[rows, start:stop], padded)
        lags = min(products.shape[1], stop - start)
        products[:, :lags] += np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[:, :lags]
