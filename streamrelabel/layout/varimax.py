"""Kaiser's (1958) varimax rotation, without normalising the rows."""

import numpy as np

from streamrelabel.draws import Array

_MOST_SWEEPS = 100  # a few are usual; only loadings with no best rotation reach this
_SMALL_ANGLE = 1e-4  # in radians: it moves a loading by far less than its posterior spread


def varimax(loadings: Array) -> Array:
    """Return the rotations R (draws, q, q) that give the columns of L R the most variance in their squares.

    `loadings` is (draws, p, q). A draw that is not finite keeps the identity.
    """
    count, p, q = loadings.shape
    with np.errstate(all="ignore"):  # scaled so that fourth powers stay finite
        scaled = loadings / np.abs(loadings, dtype=float).max(axis=(1, 2), keepdims=True, initial=0)
    scaled[~np.isfinite(scaled).all(axis=(1, 2))] = 0
    # Under each L lies the identity, which the same turns make into R.
    stacked = np.concatenate([scaled, np.broadcast_to(np.eye(q), (count, q, q))], axis=1)
    columns, unsettled = stacked.transpose(2, 0, 1).copy(), np.arange(count)
    for _ in range(_MOST_SWEEPS):
        largest = _sweep(turned := columns.take(unsettled, axis=1), p)
        columns[:, unsettled] = turned
        if not len(unsettled := unsettled[largest >= _SMALL_ANGLE]):
            break
    return columns[:, :, p:].transpose(1, 2, 0)


def _sweep(columns: Array, p: int) -> Array:
    """Turn each pair of `columns` (q, draws, p + q) by its best angle. Return each draw's largest angle."""
    largest = np.zeros(columns.shape[1])
    for one, x in enumerate(columns):
        for y in columns[:one]:
            angle = _best_angle(x[:, :p], y[:, :p])
            cosine, sine = np.cos(angle)[:, None], np.sin(angle)[:, None]
            x[:], y[:] = cosine * x + sine * y, cosine * y - sine * x
            largest = np.maximum(largest, np.abs(angle))
    return largest


def _best_angle(x: Array, y: Array) -> Array:
    """Return Kaiser's angle (draws,) for two columns of loadings, each (draws, p)."""
    u, v, p = x * x - y * y, 2 * x * y, x.shape[1]
    a, b, c, d = np.array([u, v, u * u - v * v, 2 * u * v]).sum(axis=2)
    return np.arctan2(p * d - 2 * a * b, p * c - (a * a - b * b)) / 4
