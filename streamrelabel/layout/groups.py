"""One pattern bound to the variables that it names: how to read and write them as one array."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.patterns import SLOT, Pattern


@dataclass(frozen=True)
class Group:
    """The variables of one pattern, seen as one array of `shape` whose `axes` carry labels.

    A label in the name becomes a leading axis: ``c_1`` and ``c_2`` of shape (3,) make shape (2, 3). So does
    the label of a lone component, which has no axis of its own.
    """

    pattern: Pattern
    members: tuple[str, ...]
    shape: tuple[int, ...]
    axes: tuple[int, ...]
    letters: tuple[str, ...]  #: the label set of each of `axes`
    in_name: bool = False  #: whether the members are stacked to make the array
    #: The groups of `signed` that it is in, as the bits of a number: 1 for the first, 2 for the second.
    signed: int = 0
    #: How one component's values, along the last of `axes`, follow from the others'.
    implied: Literal["complement", "logits"] | None = None
    implied_at: int = -1  #: which component that is: 0 or -1
    implied_is_stored: bool = False

    @cached_property
    def name(self) -> str:
        return self.pattern.name

    @cached_property
    def k(self) -> int:
        return self.shape[self.axes[0]]

    @property
    def component_shape(self) -> tuple[int, ...]:
        """The shape of what belongs to one component alone."""
        return tuple(length for axis, length in enumerate(self.shape) if axis not in self.axes)

    @cached_property
    def width(self) -> int:
        return math.prod(self.component_shape)

    @property
    def stem(self) -> str:
        """The name without its label: ``c`` for ``c_{k}``."""
        return SLOT.sub("", self.name).strip("_.") if self.in_name else self.name

    def axes_of(self, letter: str) -> list[int]:
        return [axis for axis, each in zip(self.axes, self.letters, strict=True) if each == letter]

    def answers_to(self, name: str) -> bool:
        return name in (self.pattern.text, self.name, SLOT.sub("", self.name), self.stem, *self.members)

    def stack(self, values: Values) -> Array:
        """Return the group as one array of shape (draws, *shape), with implied values filled in."""
        if self.in_name:
            array = np.stack([values[member] for member in self.members], axis=1)
            array = array.reshape(len(array), *self._stored_shape)
        else:
            array = values[self.name]
        if not self.implied or self.implied_is_stored:
            return array
        axis = self.axes[-1] + 1
        rest = 1 - array.sum(axis, float, keepdims=True)
        rest = rest if self.implied == "complement" else np.zeros_like(rest)
        return np.concatenate([array, rest] if self.implied_at else [rest, array], axis)

    def unstack(self, array: Array, like: Values) -> dict[str, Array]:
        """Undo `stack`, for an array made from the draws `like`. Logits return to their baseline."""
        if not (self.implied or self.in_name):
            return {self.name: array.astype(like[self.name].dtype, copy=False)}
        first, axis = like[self.members[0]], self.axes[-1] + 1
        if self.implied == "logits":
            shift = array.take([self.implied_at], axis) - self.stack(like).take([self.implied_at], axis)
            array = array - np.where(np.isfinite(shift), shift, 0)
        if self.implied and not self.implied_is_stored:
            array = np.delete(array, self.implied_at, axis)
        array = array.astype(first.dtype, copy=False)
        if not self.in_name:
            return {self.name: array}
        array = array.reshape(len(array), len(self.members), *first.shape[1:])
        return {member: array[:, number] for number, member in enumerate(self.members)}

    def by_component(self, values: Values, letter: str | None = None) -> Array:
        """Return the own values of each component of one label set, shape (draws, features, components).

        Where several axes carry its label, only the diagonal belongs to a single component. Along the axes of
        other sets the values are sorted, so that those sets' labels make no difference.
        """
        array = self._comparable(values)
        if len(self.axes) == 1:
            return array.transpose(self._component_last).reshape(len(array), self.width, self.k)
        letter = letter or self.letters[0]
        own = [axis + 1 for axis in self.axes_of(letter)]
        others = [axis + 1 for axis in self.axes if axis + 1 not in own]
        shape = [length for axis, length in enumerate(array.shape) if axis and axis not in own]
        k = array.shape[own[0]]
        plain = [axis for axis in range(array.ndim) if axis not in own + others]
        subscripts = [own[0] if axis in own else axis for axis in range(array.ndim)]
        array = np.einsum(array, subscripts, [*plain, *others, own[0]])
        if others:
            lines = math.prod(array.shape[len(plain) : -1])
            array = np.sort(array.reshape(len(array), self.width, lines, k), axis=2)
        return array.reshape(len(array), math.prod(shape), k)

    def by_pair(self, values: Values) -> Array:
        """Return the cells between the first and the last of `axes`, shape (draws, width, rows, columns).

        An axis between those goes with the first, or is summed over if it is another set's.
        """
        array, (first, *between, last) = self._comparable(values), [axis + 1 for axis in self.axes]
        joined = [
            axis for axis, letter in zip(between, self.letters[1:], strict=False) if letter == self.letters[0]
        ]
        plain = [axis for axis in range(array.ndim) if axis not in (first, *between, last)]
        subscripts = [first if axis in joined else axis for axis in range(array.ndim)]
        cells: Array = np.einsum(array, subscripts, [*plain, first, last])
        return cells.reshape(len(array), self.width, array.shape[first], array.shape[last])

    def _comparable(self, values: Values) -> Array:
        """Logits about their mean do not depend on which class is the baseline."""
        array = self.stack(values)
        return (
            array - array.mean(self.axes[-1] + 1, float, keepdims=True) if self.implied == "logits" else array
        )

    @cached_property
    def _component_last(self) -> tuple[int, ...]:
        """The order of a stacked array's axes that puts its only component axis last."""
        own = self.axes[0] + 1
        return (*range(own), *range(own + 1, len(self.shape) + 1), own)

    @property
    def _stored_shape(self) -> tuple[int, ...]:
        lacking = self.axes[-1] if self.implied and not self.implied_is_stored else None
        return tuple(length - (axis == lacking) for axis, length in enumerate(self.shape))
