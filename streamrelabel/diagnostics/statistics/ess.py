"""Effective sample size by Geyer's initial monotone sequence, as Stan and ArviZ estimate it."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len

from streamrelabel.diagnostics.statistics.rhat import Centred, variances
from streamrelabel.draws import Array

# The sequence mostly ends within a few lags, which cost far less one by one than all of them by FFT.
_DIRECT_LAGS = (6, 16, 48)


def effective_size(centred: Centred) -> Array:
    """Return the ESS of each series. That of a constant is its number of draws."""
    lengths = centred.lengths
    total, all_lags = lengths.sum(), max(2, (lengths.max() - 1) // 2 * 2)
    within, between = variances(lengths, centred.means, centred.squares)
    pooled = centred.squares.sum(axis=1) / total + between
    ess = np.where(pooled == 0, total, np.nan)
    rows = np.flatnonzero(np.isfinite(pooled) & (pooled > 0))
    products = np.empty((len(rows), 0))
    for lags in (*(each for each in _DIRECT_LAGS if each < all_lags), all_lags):
        if not len(rows):
            break
        if lags <= _DIRECT_LAGS[-1]:
            products = np.hstack(
                [products, _products_directly(centred, rows, range(products.shape[1], lags))]
            )
        else:
            products = _products_by_fft(centred, rows, lags)
        time, ended = _autocorrelation_time(1 - (within[rows, None] - products / total) / pooled[rows, None])
        ess[rows] = total / np.maximum(time, 1 / np.log10(total))
        rows, products = rows[~ended], products[~ended]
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


def _products_directly(centred: Centred, rows: Array, lags: range) -> Array:
    """Return the sums of products within segments, shape (rows, lags)."""
    # With zeros between the segments, one product runs over them all.
    spaced = np.zeros((len(rows), centred.bounds[-1] + (len(centred.bounds) - 1) * lags.stop))
    for number, (start, stop) in enumerate(itertools.pairwise(centred.bounds.tolist())):
        spaced[:, start + number * lags.stop : stop + number * lags.stop] = centred.deviations[
            rows, start:stop
        ]
    later = sliding_window_view(spaced, spaced.shape[1] - lags.stop, axis=1)
    # einsum, since BLAS would start threads beside the user's sampler.
    products: Array = np.einsum("rn,rln->rl", later[:, 0], later[:, lags.start : lags.stop])
    return products


def _products_by_fft(centred: Centred, rows: Array, lags: int) -> Array:
    size = next_fast_len(2 * int(centred.lengths.max()), real=True)
    power = np.zeros((len(rows), size // 2 + 1))
    for start, stop in itertools.pairwise(centred.bounds.tolist()):
        # NumPy's transform, since SciPy's caches a plan for each new length and so grows with the run.
        spectrum = np.fft.rfft(centred.deviations[rows, start:stop], size)
        power += spectrum.real**2 + spectrum.imag**2
    return np.fft.irfft(power, size)[:, :lags]
