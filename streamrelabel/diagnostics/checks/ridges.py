"""Straightening a curved ridge that the components share, so that ellipses can tell them apart.

If component j lies along y = f(x) + c[j], a draw's total of y is its total of f(x) plus a constant. Totals
are the same under any labelling, so f can be fitted to them. Replacing y by y - f(x) then loses nothing.
"""

import numpy as np

from streamrelabel.draws import Array

_KNOTS = 12
_LEAST_GAIN = 2  # how many times closer than a straight line a curve must fit


def straightened(values: Array) -> Array:
    """Replace each feature of (draws, K, features) that follows a curve in another by its residual."""
    totals, result = _totals(values), values.copy()
    features = range(values.shape[2])
    curves, gains = [], np.zeros((len(features), len(features)))
    for x in features:
        basis = _totals(_hinges(values[:, :, x]))
        line, curve = (np.linalg.lstsq(each, totals, rcond=1e-6)[0] for each in (basis[:, :1], basis))
        gains[x] = _spread(totals - basis[:, :1] @ line) / (_spread(totals - basis @ curve) + 1e-6)
        curves.append(curve)
    while gains.max(initial=0) > _LEAST_GAIN:
        x, y = divmod(int(gains.argmax()), len(features))
        result[:, :, y] -= _hinges(values[:, :, x]) @ curves[x][:, y]
        gains[y] = gains[:, [x, y]] = 0  # x stays as it is, and y is done
    return result


def _hinges(x: Array) -> Array:
    """Return a basis for broken lines in x, along a new last axis. The first is x itself."""
    low, high = np.quantile(x, [0.01, 0.99])
    knots = np.linspace(low, high, _KNOTS)
    return np.concatenate([x[..., None], np.maximum(x[..., None] - knots, 0)], axis=-1)


def _totals(values: Array) -> Array:
    totals: Array = values.sum(axis=1)
    return totals - totals.mean(axis=0)


def _spread(residuals: Array) -> Array:
    """Return each column's interquartile range, which a few wild draws cannot move."""
    low, high = np.quantile(residuals, [0.25, 0.75], axis=0)
    spread: Array = high - low
    return spread
