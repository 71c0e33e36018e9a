"""Finding that a variable is a linear function of others, to within the digits that were kept."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array

_SPARE_DRAWS = 12  # beyond those that any variable could be fitted to exactly
_SLACK = 4  # the sampler's own arithmetic rounds too
_LOOSEST = 0.05  # of a variable's sd: a fit that leaves more shows nothing, whatever the rounding


class Linear(NamedTuple):
    matrix: Array  #: (outputs, inputs)
    constant: Array  #: (outputs,)


class Regression:
    """Fits variables to some `inputs` (draws, values), which relabelling could turn into `moved`."""

    def __init__(self, inputs: Array, moved: Array, k: int) -> None:
        self._width, self._k, self._rounding = inputs.shape[1], k, rounding(inputs)
        self._used = _independent(inputs, self._rounding)
        self._inputs, self._moved = inputs[:, self._used], moved[:, self._used]
        self._centred = self._inputs - self._inputs.mean(axis=0)
        self._sd = self._centred.std(axis=0)
        # A value that is fixed for one component alone hides what it contributes.
        is_closed = len(_independent(np.vstack([inputs, moved]), _SLACK * self._rounding)) <= len(self._used)
        #: Whether these draws could show such a function.
        self.is_possible = is_closed and 0 < len(self._used) <= distinct_rows(inputs) - _SPARE_DRAWS
        self._solver = np.linalg.pinv(self._centred / self._sd) if self.is_possible else np.empty(0)

    def fit(self, outputs: Array) -> Linear | None:
        """Return the function that gives `outputs` (draws, values), if there is one that labels change."""
        # What is constant, as the last cumulative weight is, varies only by noise that no function fits.
        varies = np.ptp(outputs, axis=0) > _SLACK * _precision(outputs)
        centred = (outputs - outputs.mean(axis=0)) * varies
        sd = centred.std(axis=0)
        slopes = self._solver @ centred / self._sd[:, None]
        if (self._left(centred, slopes) > _LOOSEST * sd).any():
            return None
        limit = _SLACK * (rounding(outputs) + self._rounding[self._used] @ abs(slopes))
        if (self._left(centred, slopes) > limit).any():
            return None
        simple = np.rint(slopes * 2 * self._k) / (2 * self._k)
        is_simple = self._left(centred, simple) <= limit
        slopes = np.where(is_simple, simple, slopes)
        steps = self._moved - self._inputs
        if (abs(steps @ slopes).mean(axis=0) <= _SLACK * limit).all():  # such as the sum of the components
            return None
        # Any smooth function looks linear over a narrow posterior. Curvature that the fit could have missed
        # grows with the square of the distance that relabelling moves a value.
        reach = (abs(steps).max(axis=0) / self._sd)[:, None] * (abs(slopes) * self._sd[:, None] > limit)
        if (~is_simple & (self._left(centred, slopes) * reach.max(axis=0) ** 2 > sd)).any():
            return None
        constant = (outputs - self._inputs @ slopes).mean(axis=0)
        matrix = np.zeros((outputs.shape[1], self._width))
        matrix[:, self._used] = slopes.T
        return Linear(matrix, np.where(varies & (abs(constant) <= limit), 0, constant))

    def _left(self, centred: Array, slopes: Array) -> Array:
        left: Array = (centred - self._centred @ slopes).std(axis=0)
        return left


def has_a_rival(found: Linear, outputs: Array, moved: Array, rotated: Array) -> bool:
    """Whether a common function that is not linear would give the same `outputs` (draws, values).

    A contrast that is never negative may be its own absolute value. A copy of a value that was never seen to
    switch may be that of the largest component, or the heaviest.

    Args:
        moved: the inputs, relabelled at random.
        rotated: one draw's inputs, with each component in each slot equally often.
    """
    around = rotated @ found.matrix.T + found.constant
    is_contrast = abs(around.mean(axis=0)) <= 0.01 * abs(around).max(axis=0)
    if is_contrast.all() and around.any() and (outputs >= 0).all():
        return True
    is_copy = np.isin(found.matrix, (0, 1)).all() and (found.matrix.sum(axis=1) == 1).all()
    is_unswitched = outputs.std(axis=0) < (moved @ found.matrix.T).std(axis=0) / 2
    return bool(is_copy and not found.constant.any() and is_unswitched.all())


def rounding(table: Array) -> Array:
    """Return the largest error that each column of (draws, values) has from the digits that were kept."""
    size, error = abs(table).max(axis=0), _precision(table)
    with np.errstate(all="ignore"):
        magnitudes = 10 ** np.floor(np.log10(np.where(table == 0, 1, abs(table))))
        for digits in range(9, 0, -1):
            for unit in (np.ones((1, 1)), magnitudes):  # decimal places, and significant digits
                shifted = table / unit * 10**digits
                is_round = (abs(shifted - np.rint(shifted)) < 1e-5).all(axis=0) & (abs(shifted).max(0) < 1e11)
                error = np.where(is_round, np.maximum(error, unit.max(axis=0) / 10**digits / 2), error)
    return np.where((table == np.rint(table)).all(axis=0), size * 2.0**-48, error)


def _precision(table: Array) -> Array:
    """Return the error of each column's arithmetic alone, in single or double precision."""
    with np.errstate(all="ignore"):
        is_single = (table.astype(np.float32) == table).all(axis=0)
    error: Array = abs(table).max(axis=0) * np.where(is_single, 2.0**-23, 2.0**-48)
    return error


def distinct_rows(table: Array) -> int:
    return len({row.tobytes() for row in table})


def _independent(table: Array, rounding: Array) -> list[int]:
    """Return the columns that earlier ones do not give, as they give the last of K weights."""
    rest, used = table - table.mean(axis=0), list[int]()
    noise = rounding.copy()
    for column in range(table.shape[1]):
        if (own := rest[:, column].copy()).std() > _SLACK * noise[column]:
            used.append(column)
            slopes = own @ rest / (own @ own)
            rest -= own[:, None] * slopes
            noise = np.hypot(noise, noise[column] * slopes)
    return used
