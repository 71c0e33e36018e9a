"""Columns named after the elements of arrays, gathered into those arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, Values
from streamrelabel.layout.schema import DTYPES, Schema, Variable

_BRACKETS = re.compile(r"(.+?)\s*\[\s*(\d+(?:\s*,\s*\d+)*)\s*\]", re.ASCII)
# R's read.csv turns mu[1] into mu.1. and mu[1, 2] into mu.1..2.
_DOTS = re.compile(r"(.+?)((?:\.\.?\d+)+)\.?", re.ASCII)
_STAN_PARTS = re.compile(r"\w+(?:[.:]\d+)*(?::\d+(?:\.\d+)*|\.real|\.imag)", re.ASCII)
_NUMBER = re.compile(r"\d+")
_LONGEST_INDEX = 50
_STAN_INDEX = re.compile(r"\.(\d+)")


def split_name(column: str) -> tuple[str, tuple[int, ...]]:
    """Return a column's variable and its index there. A part of a tuple or complex number is a variable.

    >>> [split_name(column) for column in ("mu[1, 2]", "mu.1.", "z.3.real", "pair.2:1.3", "kappa.1st")]
    [('mu', (1, 2)), ('mu', (1,)), ('z.real', (3,)), ('pair:1', (2, 3)), ('kappa.1st', ())]
    """
    if len(column) > limits.NAME_LENGTH + _LONGEST_INDEX:  # the schema refuses it
        return column, ()
    stem, _, index = column.partition("[")
    if stem.isidentifier() and index.endswith("]") and index.isascii() and index[:-1].isdigit():
        return stem, (int(index[:-1]),)  # the commonest form, quickly
    if _STAN_PARTS.fullmatch(column):
        return _STAN_INDEX.sub("", column), tuple(map(int, _STAN_INDEX.findall(column)))
    if found := _BRACKETS.fullmatch(column.replace("][", ",")) or _DOTS.fullmatch(column):
        return found[1], tuple(map(int, _NUMBER.findall(found[2])))
    return column, ()


def element_name(stem: str, index: Iterable[int]) -> str:
    """Return the name that `split_name` would split so."""
    subscript = ",".join(map(str, index))
    return f"{stem}[{subscript}]" if subscript else stem


class Variables:
    """The variables of a table. Columns form an array if they fill one, counted from 0 or from 1.

    >>> variables = Variables({0: "m.1.1", 1: "m.2.1", 2: "m.1.2", 3: "m.2.2", 4: "rate.7"})
    >>> {name: columns.tolist() for name, columns in variables.columns.items()}
    {'m': [[0, 2], [1, 3]], 'rate.7': 4}
    """

    def __init__(self, names: Mapping[int, str]) -> None:
        self.columns: dict[str, Array] = {}  #: the column of each element, in the variable's shape
        self.counts_from_one = False
        elements: dict[str, dict[int, tuple[int, ...]]] = defaultdict(dict)
        for column, name in names.items():
            stem, index = split_name(name)
            elements[stem][column] = index
        for stem, indices in elements.items():
            if (grid := _grid(indices)) is None:
                self.columns.update({names[column]: np.array(column) for column in indices})
            else:
                self.columns[stem] = grid
                self.counts_from_one |= grid.ndim > 0 and min(indices.values())[0] == 1
        self.schema = Schema(
            Variable(name, DTYPES["float64"], columns.shape) for name, columns in self.columns.items()
        )

    def values(self, table: Array) -> Values:
        """Split a table of shape (draws, columns) into arrays of shape (draws, *shape)."""
        return {name: table.take(columns, axis=1) for name, columns in self.columns.items()}


def _grid(indices: Mapping[int, tuple[int, ...]]) -> Array | None:
    """Return the columns arranged by their indices, if those fill an array exactly."""
    distinct = set(indices.values())
    if len(distinct) < len(indices) or len({len(index) for index in distinct}) > 1:
        return None
    if distinct == {()}:
        return np.array(next(iter(indices)))
    base = min(map(min, distinct))
    shape = [max(axis) + 1 - base for axis in zip(*distinct, strict=True)]
    if base > 1 or math.prod(shape) != len(indices):
        return None
    return np.array(sorted(indices, key=indices.__getitem__)).reshape(shape)
