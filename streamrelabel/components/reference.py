"""How near a draw's components, or another fit's, are to those of an earlier fit."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array

_FREEDOM = 4  # of the Student-t that compares parameters
_DRIFT = 0.25  # of the spread between components: how far a component may move between fits


class Summary(NamedTuple):
    """The posterior of each component's own values."""

    mean: Array  #: (values, K)
    variance: Array  #: (values, K)


def pairing_costs(earlier: Summary, mean: Array, variance: Array | float) -> Array:
    """Return minus the log density of each pairing, (..., earlier K, K), given means (..., values, K).

    Heavy tails keep one value that has changed, such as a weight after a split, from deciding the match.
    """
    known = np.isfinite(earlier.mean)
    centre = np.where(known, earlier.mean, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    spread = (np.where(known, earlier.mean - centre[:, None], 0) ** 2).mean(axis=1)
    floor = _DRIFT**2 * spread + 1e-12 * centre**2 + 1e-100
    scales = (earlier.variance + floor[:, None])[:, :, None] + np.atleast_2d(variance)[:, None, :]
    with np.errstate(all="ignore"):
        squares = (earlier.mean[:, :, None] - mean[..., None, :]) ** 2 / scales
        costs = np.log(scales / floor[:, None, None]) / 2 + (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM)
    total: Array = np.nan_to_num(costs, nan=1e3, posinf=1e3).sum(axis=-3)
    return total
