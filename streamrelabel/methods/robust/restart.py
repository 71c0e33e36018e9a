"""Escaping a poor start: labels that sort some noise can confirm themselves, and hide the value that matters.

Such a value gives itself away, since it is far steadier when it is sorted than under those labels.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import FREEDOM
from streamrelabel.methods.robust.old_assignment import assign

_STEADIER = 2.5  # times; sorting pure noise gives under 2 for up to ten components


def better_labels(window: Array) -> Array | None:
    """Return permutations (draws, K) that make a window (draws, features, K) far likelier, if we find any.

    They keep as many of the window's labels as they can.
    """
    draws, _, k = window.shape
    gains = _log_steps(window) - _log_steps(np.sort(window, axis=2))
    best = int(np.where(gains < np.inf, gains, 0).argmax())
    if not np.log(_STEADIER) < gains[best] < np.inf:
        return None
    order = window[:, best].argsort(axis=1)
    if not _misfit(np.take_along_axis(window, order[:, None], 2)) < _misfit(window) - 1:
        return None
    agreements = np.bincount((order * k + np.arange(k)).ravel(), minlength=k * k).reshape(k, k)
    assign(agreements * -1.0 / draws, rank_of := np.empty(k, np.int64))
    return order[:, rank_of]


def _log_steps(window: Array) -> Array:
    """Return, for each feature, the mean over the labels of the log of its mean change between draws."""
    steps: Array = np.log(np.abs(window[1:] - window[:-1]).sum(axis=0)).sum(axis=1) / window.shape[2]
    return steps


def _misfit(window: Array) -> float:
    """Return minus the log likelihood of a draw, under Student-t fits to each feature of each label."""
    deviations = np.abs(window - np.median(window, axis=0))
    scale = np.median(deviations, axis=0) + 0.1 * deviations.mean(axis=(0, 2))[:, None]
    tails = np.log1p((deviations / scale) ** 2 / FREEDOM).mean(axis=0)
    return float(np.nansum(np.log(scale) + (FREEDOM + 1) / 2 * tails))
