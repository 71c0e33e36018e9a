"""A long table's rows arranged as a wide table, with a column for each element of each variable."""

import math
from collections import defaultdict

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read.long_rows import LongRows, factorise
from streamrelabel.formats.read.names import element_name
from streamrelabel.layout.naming import Coordinate, Naming

_SPARSEST = 20  # cells of the wide table for each row, which bounds its memory


class Pivot:
    """A variable has an axis for each key along which it varies, as xarray repeats it along the others."""

    def __init__(self, rows: LongRows) -> None:
        self.lines, self.chains, self.iterations = rows.lines, rows.chains, rows.iterations
        self._header, self._path = rows.table.header, rows.table.path
        self._keys, self._texts, self._draws = rows.keys, rows.texts, rows.draws
        #: The distinct combinations of the keys, shape (combinations, keys), and each row's.
        self._combinations, self._combination = _combine([rows.columns.pop(key) for key in rows.keys])
        self._present = self._check_rows(rows)
        self.names: list[str] = []
        self.naming = Naming(dims={}, coords={})
        #: For each column of values, the wide column that each combination falls in.
        self.places = {column: np.empty(len(self._combinations), int) for column in rows.values}
        wide = []
        for column in rows.values:
            grid = np.full(self._present.shape, np.nan)
            grid[self._combination, self._draws] = rows.columns.pop(column)
            for name, members, axes in self._variables(column, rows.named):
                wide.append(self._add(column, name, members, axes, grid[members]))
        self.wide = np.concatenate(wide)  #: shape (names, draws)

    def cells_of(self, rows: slice) -> tuple[Array, Array]:
        """Return where the values in some rows lie in `wide`, as an index of shape (rows, value columns)."""
        columns = np.stack([each[self._combination[rows]] for each in self.places.values()], axis=1)
        return columns, self._draws[rows, None]

    def has_values_without_rows(self, wide: Array) -> bool:
        """Whether an array like `wide` has a value that no row of the table could hold."""
        held = np.zeros(wide.shape, bool)
        for places in self.places.values():
            np.logical_or.at(held, places, self._present)
        return bool((~held & ~np.isnan(wide)).any())

    def _check_rows(self, rows: LongRows) -> Array:
        """Return which combinations each draw has, shape (combinations, draws)."""
        shape = (len(self._combinations), len(self.iterations))
        keys = " and ".join(self._header.names[key] for key in self._keys)
        if math.prod(shape) > _SPARSEST * len(self.lines):
            raise InputError(
                f"{self._path} has several rows a draw, but the draws do not share their values of {keys}: "
                "give each draw a row for each element"
            )
        present = np.zeros(shape, bool)
        present[self._combination, self._draws] = True
        if present.sum() < len(self.lines):
            cells = self._combination * shape[1] + self._draws
            order = np.argsort(cells, kind="stable")
            first, row = order[(np.diff(cells[order]) == 0).argmax() :][:2]
            raise InputError(
                f"{self._header.where(self._path, self.lines[row])}: the draw and its {keys} are those of "
                f"{self._header.unit} {self.lines[first]}: "
                "delete one, or add a chain column if there are several chains"
            )
        if absent := present.size - len(self.lines):
            rows.table.warn(f"lacks {absent:,} rows that other draws have: their values are read as missing")
        return present

    def _variables(self, column: int, named: tuple[int, ...]) -> list[tuple[str, Array, list[int]]]:
        """Return the name, combinations and possible axes of each variable in a column of values."""
        axes = list(range(len(self._keys)))
        if named[1:] != (column,):
            return [(self._header.names[column], np.arange(len(self._combinations)), axes)]
        axes.remove(naming := self._keys.index(named[0]))
        members = defaultdict(list)
        for combination, code in enumerate(self._combinations[:, naming].tolist()):
            members["NA" if math.isnan(code) else self._texts[named[0]][int(code)]].append(combination)
        return [(name, np.array(each), axes) for name, each in members.items()]

    def _add(self, column: int, name: str, members: Array, axes: list[int], values: Array) -> Array:
        """Name a variable's elements, and return their values, given those of its combinations."""
        indices = self._combinations[members]
        element = np.arange(len(members))
        for axis in axes if len(members) > 1 else ():
            rest = [each for each in axes if each != axis]
            fewer, group = _combine([indices[:, each] for each in rest] or [np.zeros(len(indices))])
            if (merged := _merge(values, group, len(fewer))) is not None:
                first = np.unique(group, return_index=True)[1]
                axes, values, indices, element = rest, merged, indices[first], group[element]
        self.places[column][members] = len(self.names) + element
        self.names += self._element_names(name, axes if len(indices) > 1 else [], indices)
        return values

    def _element_names(self, name: str, axes: list[int], indices: Array) -> list[str]:
        dims, subscripts = [], []
        for axis in axes:
            levels, places = factorise(indices[:, axis])
            dim, coords = self._header.names[self._keys[axis]], self._coords(self._keys[axis], levels)
            if self.naming["coords"].setdefault(dim, coords) != coords:
                self.naming["coords"][dim := f"{name}_{dim}"] = coords
            dims.append(dim)
            subscripts.append(places)
        if not axes:
            return [name]
        self.naming["dims"][name] = dims
        base = int(any(self.naming["coords"][dim][0] == 1 for dim in dims))
        return [element_name(name, index) for index in (np.stack(subscripts, axis=1) + base).tolist()]

    def _coords(self, key: int, levels: Array) -> list[Coordinate]:
        if key in self._texts:
            return ["NA" if math.isnan(code) else self._texts[key][int(code)] for code in levels.tolist()]
        return [int(each) if each.is_integer() and abs(each) < 2**53 else each for each in levels.tolist()]


def _combine(columns: list[Array]) -> tuple[Array, Array]:
    """Return the distinct rows of some columns, shape (combinations, columns), and the place of each row."""
    combinations, combination = np.empty((1, 0)), np.zeros(len(columns[0]), np.int64)
    for column in columns:
        levels, places = factorise(column)
        pairs, combination = factorise(combination * len(levels) + places)
        combinations = np.column_stack([combinations[pairs // len(levels)], levels[pairs % len(levels)]])
    return combinations, combination


def _merge(values: Array, group: Array, groups: int) -> Array | None:
    """Return one row of values for each group, if a group's rows agree wherever they are not missing."""
    if groups == len(values):
        return values[np.argsort(group)]
    merged = np.full((groups, values.shape[1]), np.nan)
    for row, place in zip(values, group.tolist(), strict=True):
        np.fmax(merged[place], row, out=merged[place])
        if (merged[place] > row).any():
            return None
    return None if (merged[group] > values).any() else merged
