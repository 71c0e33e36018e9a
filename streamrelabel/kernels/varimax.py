"""Kaiser's (1958) varimax rotation, without normalising the rows."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel, lean_kernel

_MOST_SWEEPS = 100
_SMALL_ANGLE = 1e-4  # in radians


def varimax(loadings: Array) -> Array:
    """Return the rotations R (draws, q, q) that give the columns of L R the most variance in their squares.

    `loadings` is (draws, p, q). A draw that is not finite keeps the identity.
    """
    count, _, q = loadings.shape
    columns, rotations = np.array(loadings.mT, float, order="C"), np.tile(np.eye(q), (count, 1, 1))
    with np.errstate(all="ignore"):
        columns /= np.abs(columns).max(axis=(1, 2), keepdims=True, initial=0)  # fourth powers stay finite
    columns[~np.isfinite(columns).all(axis=(1, 2))] = 0
    _turn_pairs(columns, rotations)
    return rotations.mT


@lean_kernel
def _turn_pairs(columns: Array, rotations: Array) -> None:
    """Turn each pair of columns by its best angle, until none moves. Both arrays are transposed."""
    count, q, _ = columns.shape
    for row in range(count):
        for _ in range(_MOST_SWEEPS):
            largest = 0.0
            for one in range(q):
                for other in range(one):
                    angle = _best_angle(columns[row, one], columns[row, other])
                    _turn(columns[row, one], columns[row, other], angle)
                    _turn(rotations[row, one], rotations[row, other], angle)
                    largest = max(largest, abs(angle))
            if largest < _SMALL_ANGLE:
                break


@inner_kernel
def _best_angle(x: Array, y: Array) -> float:
    """With w = (x + iy)², four times the angle is the argument of sum(w²) - sum(w)² / p."""
    total = squares = 0j
    for i in range(len(x)):
        w = complex(x[i] ** 2 - y[i] ** 2, 2 * x[i] * y[i])
        total, squares = total + w, squares + w * w
    spread = squares * len(x) - total * total
    return np.arctan2(spread.imag, spread.real) / 4


@inner_kernel
def _turn(x: Array, y: Array, angle: float) -> None:
    cosine, sine = np.cos(angle), np.sin(angle)
    for i in range(len(x)):
        x[i], y[i] = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]
