"""Correlation within a component: a feature that others predict is read as its residual from them.

An intercept and a slope on an uncentred year may each overlap between two lines that lie far apart. The
residual of one from the other tells the lines apart at once. The regression is pooled over the labels.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.kernels.record import Record
from streamrelabel.methods.robust.cost import RESIDUAL, StudentT
from streamrelabel.methods.robust.regression import regress_within_labels, sharpen_ridges

_MOST_PARENTS, _MOST_TERMS = 32, 2**13  # the latter bounds features times parents
_START = 200  # draws, during which the labels are not trusted to give the slopes


class Slopes(NamedTuple):
    parents: Array  #: the features that others may be regressed on
    table: Array  #: (features, parents); a parent has slopes only on those before it
    status: Record  #: whether any are `in_use`, and else at how many draws to `look` again


def new_slopes(feature_names: list[str]) -> Slopes:
    """Where there are too many features to choose them all, each variable gives its share of the parents."""
    width = len(feature_names)
    _, variable, sizes = np.unique(feature_names, return_inverse=True, return_counts=True)
    spread = np.arange(width) * (5**0.5 - 1) / 2 % 1
    count = min(width, _MOST_PARENTS, max(_MOST_TERMS // max(width, 1), 4))
    parents = np.argsort(spread * sizes[variable], kind="stable")[:count]
    return Slopes(parents.astype(np.int64), np.zeros((width, count)), Record(in_use=False, look=0))


@inner_kernel
def subtract_predictions(slopes: Slopes, raw: Array, residuals: Array) -> None:
    """Both are (features, K), and `residuals` comes as a copy of `raw`."""
    for feature in range(len(slopes.table)):
        for number in range(len(slopes.parents)):
            slope, parent = slopes.table[feature, number], slopes.parents[number]
            for column in range(raw.shape[1] if slope else 0):
                residual = residuals[feature, column] - slope * raw[parent, column]
                residuals[feature, column] = residual if np.isfinite(residual) else raw[feature, column]


def refit_slopes(slopes: Slopes, fit: StudentT, window: Array, draws: int) -> Array:
    """Fit the slopes to a window (draws, features, K) if that is due. Return the window's residuals."""
    status, width = slopes.status, len(slopes.table)
    if status.in_use:
        fit.reading[:width][slopes.table.any(axis=1)] = RESIDUAL
    if len(window) < 3 or width < 2:
        status.in_use, status.look = False, 0
    elif status.in_use or draws >= status.look:
        table = np.zeros_like(slopes.table)
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            table = regress_within_labels(window[:, :width], slopes.parents)
            if draws < _START:
                sharpen_ridges(window[:, :width], slopes.parents, table)
        slopes.table[:] = table if np.isfinite(table).all() else 0
        status.in_use, status.look = bool(slopes.table.any()), 2 * draws
    if not status.in_use:
        return window
    fit.reading[:width][slopes.table.any(axis=1)] = RESIDUAL
    residuals = window.copy()
    with np.errstate(all="ignore"):
        residuals[:, :width] -= slopes.table @ window[:, slopes.parents]
    return np.where(np.isfinite(residuals), residuals, window)
