"""A parameter's support, read from points that its library has drawn."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array


class Support(NamedTuple):
    centre: Array
    is_integer: bool
    fixed: Array  #: marks the cells that never vary, such as a Cholesky factor's zeros
    sums: tuple[int, float] | None  #: an axis along which the values have a fixed total, and that total
    has_unit_rows: bool
    ordered_axis: int | None
    is_proportion: bool  #: each value is free between 0 and 1
    is_signed: bool  #: each value may as well be negated
    reach: tuple[float, float]  #: the least and the greatest of the probes

    @staticmethod
    def of(centre: Array, probes: Array) -> "Support":
        """Read the support from the point at the origin, and from random ones, (points, ...), around it."""
        reach = (float(probes.min()), float(probes.max())) if probes.size else (0.0, 0.0)
        if probes.dtype.kind != "f" or not probes.size:
            return Support(centre, True, np.zeros(centre.shape, bool), None, False, None, False, False, reach)
        axes = [axis for axis in reversed(range(centre.ndim)) if centre.shape[axis] > 1]
        totals = [(axis, total) for axis in axes for total in (1.0, 0.0)]
        sums = next((each for each in totals if np.allclose(probes.sum(each[0] + 1), each[1])), None)
        return Support(
            centre=centre,
            is_integer=False,
            fixed=np.ptp(probes, axis=0) == 0,
            sums=sums,
            has_unit_rows=bool(axes) and np.allclose(np.square(probes).sum(axis=-1), 1),
            ordered_axis=next((axis for axis in axes if (np.diff(probes, axis=axis + 1) > 0).all()), None),
            is_proportion=not sums and np.allclose(centre, 0.5) and 0 < reach[0] <= reach[1] < 1,
            is_signed=not np.nan_to_num(centre).round(12).any() and reach[0] < 0,
            reach=reach,
        )

    @property
    def tied(self) -> Array:
        """The centre, without any order among its values."""
        if self.ordered_axis is None:
            return self.centre
        return np.broadcast_to(self.centre.mean(self.ordered_axis, keepdims=True), self.centre.shape)

    def restore(self, draws: Array) -> Array:
        """Undo what rounding has done to the constraints of draws, (draws, ...)."""
        if self.is_integer:
            return draws.astype(np.int64)
        draws = draws.astype(float)
        with np.errstate(all="ignore"):
            if self.sums:
                axis, total = self.sums[0] + 1, self.sums[1]
                if total:
                    return np.asarray(draws / draws.sum(axis, keepdims=True))
                return np.asarray(draws - draws.mean(axis, keepdims=True))
            return draws / np.linalg.norm(draws, axis=-1, keepdims=True) if self.has_unit_rows else draws
