"""One pattern bound to the variables that it names: how to read and permute their components."""

import itertools
import math
import re
from dataclasses import dataclass

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.patterns import IN_NAME, Pattern
from streamrelabel.layout.schema import Schema


@dataclass(frozen=True)
class Group:
    """The variables of one pattern, seen as one array of `shape` whose `axes` carry the label.

    A label in the name becomes a leading axis: ``c_1`` and ``c_2`` of shape (3,) make shape (2, 3).
    """

    pattern: Pattern
    members: tuple[str, ...]
    shape: tuple[int, ...]
    axes: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.pattern.name

    @property
    def k(self) -> int:
        return self.shape[self.axes[0]]

    @property
    def in_name(self) -> bool:
        return IN_NAME in self.name

    @property
    def component_shape(self) -> tuple[int, ...]:
        """The shape of what belongs to one component alone."""
        return tuple(length for axis, length in enumerate(self.shape) if axis not in self.axes)

    @property
    def width(self) -> int:
        return math.prod(self.component_shape)

    @property
    def stem(self) -> str:
        """The name without its label: ``c`` for ``c_{k}``."""
        return self.name.replace(IN_NAME, "").strip("_.") if self.in_name else self.name

    def answers_to(self, name: str) -> bool:
        return name in (
            self.pattern.text,
            self.name,
            self.name.replace(IN_NAME, ""),
            self.stem,
            *self.members,
        )

    def stack(self, values: Values) -> Array:
        """Return the group as one array of shape (draws, *shape)."""
        if not self.in_name:
            return values[self.name]
        stacked = np.stack([values[member] for member in self.members], axis=1)
        return stacked.reshape(len(stacked), *self.shape)

    def by_component(self, values: Values) -> Array:
        """Return each component's own values, shape (draws, width, K).

        Where several axes carry the label, only the diagonal belongs to a single component.
        """
        array = self.stack(values)
        if len(self.axes) > 1:
            subscripts = [0, *(1 if axis in self.axes else axis + 2 for axis in range(len(self.shape)))]
            array = np.einsum(array, subscripts, [*(each for each in subscripts if each != 1), 1])
        elif self.axes[0] != len(self.shape) - 1:
            array = np.moveaxis(array, self.axes[0] + 1, -1)
        return array.reshape(len(array), self.width, self.k)

    def permute(self, values: Values, permutation: Array, rows: Array) -> dict[str, Array]:
        """Permute the members. `rows` is the permutation as indices into all the draws' components."""
        array = self.stack(values)
        count = len(array)
        for axis in self.axes:
            if axis == 0:
                flat = array.reshape(count * self.k, *self.shape[1:])
                array = flat.take(rows, axis=0, mode="clip")
            else:
                shape = [self.k if each == axis else 1 for each in range(len(self.shape))]
                array = np.take_along_axis(array, permutation.reshape(count, *shape), axis + 1)
        if not self.in_name:
            return {self.name: array}
        array = array.reshape(count, len(self.members), *values[self.members[0]].shape[1:])
        return {member: array[:, number] for number, member in enumerate(self.members)}


def bind(pattern: Pattern, schema: Schema) -> Group:
    """Find a pattern's variables and check it against their shapes."""
    members, leading = _members(pattern, schema)
    first = schema[members[0]]
    for other in (schema[member] for member in members):
        if (other.dtype, other.shape) != (first.dtype, first.shape):
            raise InputError(
                f"{other.name} is {other} but {first.name} is {first}: check -c {pattern.text!r}"
            )
    marked = pattern.marked or (False,) * len(first.shape)
    if len(marked) != len(first.shape):
        axes = ",".join(["k"] * (not leading) + [":"] * (len(first.shape) - (not leading)))
        remedy = f"write -c '{pattern.name}[{axes}]'" if first.shape else "a scalar has no axis to mark"
        raise InputError(
            f"pattern {pattern.text!r} does not fit {first.name}, of shape {first.shape}: {remedy}"
        )
    shape = (*leading, *first.shape)
    label_axes = tuple(axis for axis, mark in enumerate((True,) * len(leading) + marked) if mark)
    if len(lengths := {shape[axis] for axis in label_axes}) > 1:
        raise InputError(f"the k axes of {pattern.text!r} differ in length: {sorted(lengths)}")
    return Group(pattern, members, shape, label_axes)


def _members(pattern: Pattern, schema: Schema) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the variables' names in label order, and the lengths of the axes that their names stand for."""
    pieces = pattern.name.split(IN_NAME)
    if len(pieces) == 1 and pattern.name in schema:
        return (pattern.name,), ()
    expression = re.compile("([0-9]+)".join(map(re.escape, pieces)))
    found: dict[tuple[int, ...], str] = {}
    for name in schema:
        if hit := expression.fullmatch(name):
            twin = found.setdefault(tuple(map(int, hit.groups())), name)
            if twin != name:
                raise InputError(f"{name} and {twin} have the same label: check -c {pattern.text!r}")
    if not found:
        hint = did_you_mean("".join(pieces), schema)
        raise InputError(f"pattern {pattern.text!r} names no variable of the draw: {hint}")
    numbers = sorted({number for key in found for number in key})
    consecutive = [numbers[0] + step for step in range(len(numbers))]
    members = []
    for key in itertools.product(consecutive, repeat=len(pieces) - 1):
        if key not in found:
            absent = pieces[0] + "".join(f"{n}{piece}" for n, piece in zip(key, pieces[1:], strict=True))
            raise InputError(f"{absent} is missing from the variables that {pattern.text!r} names")
        members.append(found[key])
    return tuple(members), (len(numbers),) * (len(pieces) - 1)
