"""The option `centred`: only the differences between positions matter, as in a latent space model."""

import math
from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import ORIGIN, Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.binding import bind
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST, Pattern
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step, along, members_named


class Origin(Step):
    """``origin`` (coordinates,) is the mean of all the variables' positions, and is taken off each of them.

    The coordinates lie along the k axis of a signed variable, and otherwise along the last axis of a matrix.
    A scalar or a vector holds positions on a line.
    """

    def __init__(self, schema: Schema, groups: Sequence[Group], names: Sequence[str]) -> None:
        self.variables = list(
            dict.fromkeys(each for name in names for each in members_named("centred", name, groups, schema))
        )
        declared = {name: group for group in groups for name in group.members}
        own = (declared.get(name) or bind(Pattern(name, name, None), schema) for name in self.variables)
        self._axes = {group: _coordinate_axis(group) for group in own}
        lengths = {1 if axis is None else group.shape[axis] for group, axis in self._axes.items()}
        if len(lengths) > 1:
            raise InputError(
                f"centred gives {', '.join(names)} one origin, but they have {min(lengths)} and "
                f"{max(lengths)} coordinates: name only positions in the same space"
            )
        self._length = lengths.pop()
        positions = sum(math.prod(group.shape) for group in self._axes) // max(self._length, 1)
        if positions <= self._length:
            raise InputError(
                f"centred reads {', '.join(names)} as {positions} positions of {self._length} coordinates, "
                "which is too few: put the coordinates on the last axis, or on the k axis of signed variables"
            )
        self.identity = {ORIGIN: np.zeros(self._length)}

    def find(self, values: Values) -> dict[str, Array]:
        lines = []
        for group, axis in self._axes.items():
            array = group.stack(values)
            array = array if axis is None else np.moveaxis(array, axis + 1, 1)
            lines.append(array.reshape(len(array), self._length, math.prod(group.shape) // self._length))
        # In one memory order, so that rounding does not depend on how the draws were split.
        positions = np.ascontiguousarray(np.concatenate(lines, axis=2), float)
        known = np.isfinite(positions)
        return {ORIGIN: np.where(known, positions, 0).sum(axis=2) / known.sum(axis=2).clip(1)}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        moved: dict[str, Array] = {}
        for group, axis in self._axes.items():
            array = group.stack(values)
            moved |= group.unstack(array - along(parts[ORIGIN], (axis or 0) + 1, array.ndim), values)
        return moved

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self.apply(values, {ORIGIN: -parts[ORIGIN]})


def _coordinate_axis(group: Group) -> int | None:
    if group.implied or len(group.axes) > 1:
        cause = f"it is given in {group.implied} too" if group.implied else "it has two label axes"
        raise InputError(f"{group.name} cannot be centred, as {cause}")
    if group.signed and group.pattern.letters:
        return group.axes_of(FIRST)[0]
    axes = len(group.shape) - (not group.pattern.letters)  # a lone component has an axis of length 1
    return len(group.shape) - 1 if axes > 1 else None
