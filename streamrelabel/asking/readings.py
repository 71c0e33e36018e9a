"""The ways in which a unit may follow a permutation of K labels, or a change of sign."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from streamrelabel.asking.units import Unit
from streamrelabel.draws import Array, Values

Role = Literal["components", "labels", "complement", "logits", "sticks", "signed"]


class Reading(NamedTuple):
    unit: Unit
    role: Role
    #: The stacked array's axes that carry the label. The last is the one with an implied or a baseline value.
    axes: tuple[int, ...] = ()
    #: The first label, of labels; the baseline's place, 0 or -1, of logits; and -1 for sticks whose last
    #: fraction is not used.
    base: int = 0

    def move(self, array: Array, order: Array) -> Array:
        """Return a stacked array (points, ...) in which label j is the old label ``order[j]``.

        For the role `signed`, `order` is each label's sign.
        """
        if self.role == "labels":
            inside = np.clip(np.nan_to_num(array) - self.base, 0, len(order) - 1).astype(int)
            return np.asarray(np.argsort(order)[inside] + self.base).astype(array.dtype)
        if self.role == "signed":
            for axis in self.axes:
                array = array * order.reshape(-1, *[1] * (array.ndim - axis - 2))
            return array if self.axes else array * order[0]
        if self.role != "components" and not self.axes:  # one of two weights or logits
            return array if order[0] == 0 else 1 - array if self.role == "complement" else -array
        last = self.axes[-1] + 1
        whole = np.moveaxis(self._completed(np.moveaxis(array, last, -1), len(order)), -1, last)
        for axis in self.axes:
            whole = whole.take(order, axis + 1)
        stored = self._stored(np.moveaxis(whole, last, -1), np.moveaxis(array, last, -1))
        return np.moveaxis(stored, -1, last)

    def log_jacobian(self, array: Array) -> Array:
        """Return the log density of the exchangeable values less that of the stored ones, shape (points,)."""
        if self.role != "sticks":
            return np.zeros(len(array))
        fractions = np.moveaxis(array, self.axes[-1] + 1, -1)[..., : self.base or None]
        left = np.log1p(-fractions[..., :-1].clip(max=1 - 1e-16)).cumsum(axis=-1)
        return np.asarray(-left.reshape(len(array), -1).sum(axis=1))

    def _completed(self, array: Array, k: int) -> Array:
        """Return K exchangeable values along the last axis."""
        edge = np.zeros((*array.shape[:-1], 1))
        if self.role == "complement":
            return np.concatenate([array, 1 - array.sum(axis=-1, keepdims=True)], axis=-1)
        if self.role == "logits" and array.shape[-1] < k:
            return np.concatenate([array, edge] if self.base else [edge, array], axis=-1)
        if self.role == "sticks":
            fractions = array[..., : self.base or None]
            left = np.concatenate([edge + 1, np.cumprod(1 - fractions, axis=-1)], axis=-1)
            return np.asarray((np.concatenate([fractions, edge + 1], axis=-1) * left)[..., :k])
        return array

    def _stored(self, whole: Array, before: Array) -> Array:
        """Undo `_completed`."""
        is_short = before.shape[-1] < whole.shape[-1]
        if self.role == "complement":
            return whole[..., :-1]
        if self.role == "logits":
            whole = whole - whole[..., [self.base]]
            return np.delete(whole, self.base, -1) if is_short else whole
        if self.role == "sticks":
            is_closed = is_short or self.base
            # Summing from the far end keeps the precision of tiny weights.
            beyond = 0 if is_closed else np.prod(1 - before, axis=-1, keepdims=True)
            left = np.cumsum(whole[..., ::-1], axis=-1)[..., ::-1] + beyond
            fractions = np.divide(whole, left, out=np.full(whole.shape, 0.5), where=left > 0)
            fractions = fractions.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
            if self.base:
                fractions[..., -1] = before[..., -1]
            return np.asarray(fractions[..., : before.shape[-1]])
        return whole


def moved(points: Values, readings: Iterable[Reading], order: Array) -> dict[str, Array]:
    """Return the points with each reading applied."""
    result = dict(points)
    for reading in readings:
        result |= reading.unit.unstack(reading.move(reading.unit.stack(result), order))
    return result


def plain_readings(unit: Unit, shape: tuple[int, ...], k: int) -> list[Reading]:
    """Return a reading for each subset of the axes of length K. A family's own axis must be among them."""
    return [Reading(unit, "components", axes) for axes in _subsets(unit, shape, k, len(shape)) if axes]


def implied_readings(
    unit: Unit, shape: tuple[int, ...], k: int, role: Role, length: int
) -> Iterator[Reading]:
    """Yield the readings in which an axis of this length stands for K weights or logits."""
    bases = (0, -1) if (role == "logits" and k > 2) or (role == "sticks" and length == k) else (0,)
    for last in (axis for axis in range(len(shape)) if shape[axis] == length):
        for earlier, base in itertools.product(_subsets(unit, shape, k, last), bases):
            yield Reading(unit, role, (*earlier, last), base)
    if k == 2 and length == 1 and 1 not in shape and not unit.tokens:
        yield Reading(unit, role)


def _subsets(unit: Unit, shape: tuple[int, ...], k: int, before: int) -> list[tuple[int, ...]]:
    axes = [axis for axis in range(before) if shape[axis] == k]
    subsets = [each for size in range(len(axes) + 1) for each in itertools.combinations(axes, size)]
    return [each for each in subsets if not unit.tokens or not before or 0 in each]
