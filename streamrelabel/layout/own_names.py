"""What the user calls each scalar and component, as in ``mu[low]`` or Stan's ``mu.1``."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from streamrelabel import limits
from streamrelabel.errors import did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Coordinate, Naming, named_axes
from streamrelabel.layout.patterns import FIRST, SLOT

#: A position along each axis, from 0. None stands for every component.
Index = tuple[int | None, ...]

_NUMBER = re.compile(r"[0-9]+")


class OwnNames:
    """A run's names as its model or file has them: by coordinates, else by columns, else by position.

    >>> from streamrelabel.layout.schema import Schema
    >>> from streamrelabel.options import Options
    >>> layout = Layout(Schema.of({"b": np.zeros((2, 3))}), Options(components=("b[k,:]",)))
    >>> names = OwnNames(layout, Naming(dims={"b": ["group", "term"]}, coords={"group": ["low", "high"]}))
    >>> names.scalar("b", (1, 2)), names.quantity("b", (1, 2)), names.find("b[high, 2]")
    ('b[high,2]', 'b[k,2]', ('b', (1, 2)))
    """

    def __init__(self, layout: Layout, naming: Naming | None = None) -> None:
        self._layout, self._naming = layout, naming or Naming()
        self._groups = {member: group for group in layout.groups for member in group.members}
        self._axes: dict[str, list[Sequence[Coordinate]]] = {}
        self._components: dict[str, list[Coordinate]] = {}

    def axes(self, name: str) -> list[Sequence[Coordinate]]:
        """Return what a variable's positions are called, along each axis."""
        if name not in self._axes:
            variable, first = self._layout.schema[name], self.first_index(name)
            named = [coords for _, coords in named_axes(self._naming, variable) or ()]
            self._axes[name] = [
                named[axis] if named and _are_names(named[axis]) else range(first, first + length)
                for axis, length in enumerate(variable.shape)
            ]
        return self._axes[name]

    def dims(self, name: str) -> list[str]:
        """Return the name of each of a variable's axes."""
        variable = self._layout.schema[name]
        named = [dim for dim, _ in named_axes(self._naming, variable) or ()]
        return named or [f"{name}_dim_{axis}" for axis in range(len(variable.shape))]

    def first_index(self, name: str | None = None) -> int:
        """Return what a variable's positions count from, or by default those of the run's first array."""
        arrays = (each.name for each in self._layout.schema.values() if each.shape)
        if (name := name or next(arrays, None)) and (column := self._column(name, 0)):
            return int("1" in Counter(_NUMBER.findall(column)) - Counter(_NUMBER.findall(name)))
        return int(self._naming.get("first_index") == 1)

    def components(self, letter: str = FIRST) -> list[Coordinate]:
        """Return what the components of a label set are called."""
        if letter not in self._components:
            k, groups = self._layout.sets[letter], self._layout.groups
            found = [self._along(group, letter) for group in groups if letter in group.letters]
            first = self._layout.options.label_base if self._layout.labels else 0
            usual = found[0] if found else list[Coordinate](range(first, first + k))
            worded = (each for each in found if isinstance(each[0], str))
            self._components[letter] = next(worded, usual)
        return self._components[letter]

    def scalar(self, name: str, index: Sequence[int]) -> str:
        """Name one element of a variable."""
        if not index:
            return name
        axes = self.axes(name)
        if all(isinstance(axis, range) for axis in axes):
            place = 0
            for position, axis in zip(index, axes, strict=True):
                place = place * len(axis) + position
            if column := self._column(name, place):
                return column
        return subscripted(name, [axis[position] for axis, position in zip(axes, index, strict=True)])

    def quantity(self, name: str, index: Sequence[int]) -> str:
        """Name the element that every component has in this one's place: ``cov[k,0,1]`` or ``p{k}``."""
        group, letters = self._groups[name], self._letters(name)
        parts = [letters.get(axis) or self.axes(name)[axis][at] for axis, at in enumerate(index)]
        ending = name[name.index("[") :] if "[" in name and "[" not in group.name else ""
        return subscripted(group.name + ending, parts)

    def find(self, text: str) -> tuple[str, Index] | None:
        """Return the variable and index that a name stands for. A label set's letter gives None.

        The user's own numbering comes first. Positions count from 0 only where they fit no such name.
        """
        if text in self._by_column:
            name, place = self._by_column[text]
            return name, tuple(map(int, np.unravel_index(place, self._layout.schema[name].shape)))
        for bracket in re.finditer(r"\[", text) if text.endswith("]") else ():
            if (name := text[: bracket.start()]) in self._layout.schema:
                subscript, shape = text[bracket.end() : -1], self._layout.schema[name].shape
                for axes in (self.axes(name), list(map(range, shape))):
                    if (index := _parse(subscript, axes, self._letters(name))) is not None:
                        return name, index
        return None

    def reworded(self, sentence: str) -> str:
        """Give the user's name to a scalar, counted from 0, that begins a sentence."""
        found = re.match(r"(.+?)\[([0-9]+(?:,[0-9]+)*)\]", sentence)
        if not found or found[1] not in self._layout.schema:
            return sentence
        return self.scalar(found[1], list(map(int, found[2].split(",")))) + sentence[found.end() :]

    def hint(self, text: str, known: Iterable[str]) -> str:
        """Return the end of a sentence about a name that `find` does not know."""
        stem = max(
            (name for name in self._layout.schema if text.startswith((f"{name}[", f"{name}."))), default=""
        )
        if not stem or not (shape := self._layout.schema[stem].shape) or 0 in shape:
            return f"which no draw has: {did_you_mean(text, known)}"
        first, last = (self.scalar(stem, index) for index in ([0] * len(shape), [n - 1 for n in shape]))
        counting = f": count from {axis.start}" if isinstance(axis := self.axes(stem)[0], range) else ""
        return f"but {stem} runs from {first} to {last}{counting}"

    def _letters(self, name: str) -> dict[int, str]:
        """Return the label set of each of a variable's own axes that has one."""
        if not (group := self._groups.get(name)):
            return {}
        in_name = len(group.shape) - len(self._layout.schema[name].shape)
        return {axis - in_name: each for axis, each in zip(group.axes, group.letters, strict=True)}

    def _along(self, group: Group, letter: str) -> list[Coordinate]:
        slot, member, k = group.letters.index(letter), group.members[0], self._layout.sets[letter]
        axis = group.axes[slot] - len(group.shape) + len(self._layout.schema[member].shape)
        first, names = self.first_index(member), list[Coordinate]()
        if axis >= 0:
            names = list(self.axes(member)[axis])
        elif slots := group.pattern.slots:
            names = [each.strip() for each in slots[slot].split(",")]
            if len(slots[slot]) == 1:
                digits = re.compile("([0-9]+)".join(map(re.escape, SLOT.split(group.name)[::2])))
                first, names = int(found[slot + 1]) if (found := digits.match(member)) else 0, []
                if group.implied and not group.implied_is_stored and group.implied_at == 0:
                    first = max(0, first - 1)  # the baseline comes before the first variable
        return names if len(names) == k else list(range(first, first + k))

    def _column(self, name: str, place: int) -> str | None:
        """Return the heading of an element's column, unless it is ArviZ's tuple or the naming is unsound."""
        columns, places = self._naming.get("columns", []), self._naming.get("places", {}).get(name, [])
        if (
            len(places) != self._layout.schema[name].size
            or not places
            or not 0 <= places[place] < len(columns)
        ):
            return None
        column = columns[places[place]]
        return column if 0 < len(column) <= 2 * limits.NAME_LENGTH and not column.startswith("(") else None

    @cached_property
    def _by_column(self) -> dict[str, tuple[str, int]]:
        return {
            column: (name, place)
            for name, variable in self._layout.schema.items()
            if name in self._naming.get("places", {})
            for place in range(variable.size)
            if (column := self._column(name, place))
        }


def subscripted(name: str, parts: Sequence[object]) -> str:
    return f"{name}[{','.join(map(str, parts))}]" if parts else name


def _are_names(coords: list[Coordinate]) -> bool:
    """Whether coordinates tell positions apart, and say more than a count from 0 does."""
    texts = set(map(str, coords))
    is_usable = len(texts) == len(coords) and max(map(len, texts), default=0) <= limits.NAME_LENGTH
    return is_usable and coords != list(range(len(coords)))


def _parse(subscript: str, axes: Sequence[Sequence[Coordinate]], letters: dict[int, str]) -> Index | None:
    """Read a subscript axis by axis, since a coordinate may itself hold commas."""
    index: list[int | None] = []
    parts = subscript.split(",")
    for axis, coords in enumerate(axes):
        places: dict[str, int | None] = {letters[axis]: None, ":": None} if axis in letters else {}
        places |= {str(each).strip(): place for place, each in enumerate(coords)}
        lengths = (n for n in range(len(parts), 0, -1) if ",".join(parts[:n]).strip() in places)
        if (taken := next(lengths, None)) is None:
            return None
        index.append(places[",".join(parts[:taken]).strip()])
        parts = parts[taken:]
    return None if parts else tuple(index)
