"""Correlation within a component: a feature that others predict is read as its residual from them.

An intercept and a slope on an uncentred year may each overlap between two lines that lie far apart. The
residual of one from the other tells the lines apart at once. The regression is pooled over the labels.

A feature whose components all move together, as effects do against a loose intercept, is first read about
its mean over the components, which no labelling changes.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import RESIDUAL, StudentT
from streamrelabel.methods.robust.old_compiled import inner_kernel
from streamrelabel.methods.robust.old_record import Record
from streamrelabel.methods.robust.regression import move_together, regress

_MOST_PARENTS, _MOST_TERMS = 32, 2**13  # the latter bounds features times parents


class Slopes(NamedTuple):
    centred: Array  #: (features,), which of them are read about their mean
    parents: Array  #: the features that others may be regressed on
    table: Array  #: (features, parents)
    status: Record  #: whether any are `in_use`
    work: Array  #: (features, K)


def new_slopes(feature_names: list[str], k: int) -> Slopes:
    """Where there are too many features to choose them all, each variable gives its share of the parents."""
    width = len(feature_names)
    _, variable, sizes = np.unique(feature_names, return_inverse=True, return_counts=True)
    spread = np.arange(width) * (5**0.5 - 1) / 2 % 1
    count = min(width, _MOST_PARENTS, max(_MOST_TERMS // max(width, 1), 4))
    parents = np.argsort(spread * sizes[variable], kind="stable")[:count]
    table, status = np.zeros((width, count)), Record(in_use=False)
    return Slopes(np.zeros(width, bool), parents.astype(np.int64), table, status, np.empty((width, k)))


@inner_kernel
def subtract_predictions(slopes: Slopes, raw: Array, residuals: Array) -> None:
    """Both are (features, K), and `residuals` comes as a copy of `raw`."""
    centred, (width, k) = slopes.work, slopes.work.shape
    for feature in range(width):
        total, count = 0.0, 0
        for column in range(k if slopes.centred[feature] else 0):
            if not np.isnan(raw[feature, column]):
                total, count = total + raw[feature, column], count + 1
        for column in range(k):
            centred[feature, column] = raw[feature, column] - total / max(count, 1)
    for feature in range(width):
        for column in range(k):
            residual = centred[feature, column]
            for number in range(len(slopes.parents)):
                residual -= slopes.table[feature, number] * centred[slopes.parents[number], column]
            if np.isfinite(residual):
                residuals[feature, column] = residual


def refit_slopes(slopes: Slopes, fit: StudentT, window: Array, *, trust_labels: bool) -> None:
    """Fit the slopes to a window (draws, features, K)."""
    _mark_residuals(slopes, fit)
    slopes.table[:] = slopes.centred[:] = 0
    if len(window) > 2:
        slopes.centred[:] = move_together(window[:, : len(slopes.table)])
        with contextlib.suppress(np.linalg.LinAlgError):
            table = regress(_centre(slopes, window), slopes.parents, trust_labels=trust_labels)
            slopes.table[:] = table if np.isfinite(table).all() else 0
    slopes.status.in_use = bool(slopes.table.any() or slopes.centred.any())


def residuals_of(slopes: Slopes, fit: StudentT, window: Array) -> Array:
    """Return the window as `fit` should be fitted to it."""
    if not slopes.status.in_use:
        return window
    _mark_residuals(slopes, fit)
    residuals = window.copy()
    with np.errstate(all="ignore"):
        centred = _centre(slopes, window)
        residuals[:, : len(slopes.table)] = centred - slopes.table @ centred[:, slopes.parents]
    return np.where(np.isfinite(residuals), residuals, window)


def _centre(slopes: Slopes, window: Array) -> Array:
    features = window[:, : len(slopes.table)]
    if not slopes.centred.any():
        return features
    means = np.nansum(features, axis=2, keepdims=True) / (~np.isnan(features)).sum(axis=2, keepdims=True)
    return np.where(slopes.centred[:, None], features - means, features)


def _mark_residuals(slopes: Slopes, fit: StudentT) -> None:
    if slopes.status.in_use:
        fit.reading[: len(slopes.table)][slopes.table.any(axis=1) | slopes.centred] = RESIDUAL
