"""Straightening a curved ridge that the components share, so that ellipses can tell them apart.

If component j lies along y = f(x) + c[j], a draw's total of y is its total of f(x) plus a constant. Totals
are the same under any labelling, so f can be fitted to them. Replacing y by y - f(x) then loses nothing.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array

_KNOTS = 12  # enough for a broken line to follow a few bends
_DRAWS_A_KNOT = 8  # with fewer, a curve would fit noise
_MOST_FEATURES = 16  # every pair is tried
_LEAST_GAIN = 2  # how many times closer than a straight line a curve must fit


class Ridge(NamedTuple):
    """Feature `y` follows a broken line in feature `x`."""

    x: int
    y: int
    knots: Array
    heights: Array

    def straighten(self, features: Array) -> None:
        features[self.y] -= np.interp(features[self.x], self.knots, self.heights)


def find_ridges(features: Array, fixed: Array) -> list[Ridge]:
    """`features` is (features, K, draws). Those marked `fixed` have totals that say nothing."""
    width, _, draws = features.shape
    if not 1 < width <= _MOST_FEATURES or draws < _KNOTS * _DRAWS_A_KNOT:
        return []
    low, high = np.quantile(features, [0.01, 0.99], axis=(1, 2))
    knots = np.linspace(low, high, _KNOTS, axis=1)
    hinges = _totals(_hinges(features.reshape(width, -1), knots).reshape(width, -1, *features.shape[1:]))
    totals = _totals(features).T
    line, curve = (np.linalg.pinv(basis.mT, 1e-6) @ totals for basis in (hinges[:, :1], hinges))
    left = [_spread(totals - basis.mT @ fit) for basis, fit in ((hinges[:, :1], line), (hinges, curve))]
    gains = left[0] / (left[1] + 1e-6 * _spread(totals) + 1e-100) * ~fixed
    ridges = []
    while gains.max() > _LEAST_GAIN:
        x, y = divmod(int(gains.argmax()), width)
        # Far knots at both ends carry the outer slopes on.
        reach = 1e3 * (knots[x, -1] - knots[x, 0])
        places = np.concatenate([[knots[x, 0] - reach], knots[x], [knots[x, -1] + reach]])
        ridges.append(Ridge(x, y, places, curve[x, :, y] @ _hinges(places[None], knots[x, None])[0]))
        gains[y] = gains[:, [x, y]] = 0  # x stays as it is, and y is done
    return ridges


def _hinges(x: Array, knots: Array) -> Array:
    """Return a basis for broken lines in each row of x, along a new second axis. The first is x itself."""
    return np.concatenate([x[:, None], np.maximum(x[:, None] - knots[..., None], 0)], axis=1)


def _totals(values: Array) -> Array:
    totals: Array = values.sum(axis=-2)
    return totals - totals.mean(axis=-1, keepdims=True)


def _spread(residuals: Array) -> Array:
    """Return the interquartile range down each column, which a few wild draws cannot move."""
    ordered, draws = np.sort(residuals, axis=-2), residuals.shape[-2]
    spread: Array = ordered[..., 3 * draws // 4, :] - ordered[..., draws // 4, :]
    return spread
