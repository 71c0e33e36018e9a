"""Rows of delimited text to numbers."""

import csv
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read import decimals

#: How to read the columns that hold no plain numbers. A reader's ValueError ends a sentence about a cell.
Readers: TypeAlias = Mapping[int, Callable[[str], float]]

_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"), math.nan),
    **dict.fromkeys(("nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"), math.nan),  # the Windows C library
    **{"1.#inf": math.inf, "-1.#inf": -math.inf, "∞": math.inf, "-∞": -math.inf},
    **{"true": 1.0, "false": 0.0},
}
_MARK_NAMES = {".": "point", ",": "comma"}
_FILLER = ' \t,;"\N{NO-BREAK SPACE}\x1a'
_NO_BYTE = -1
_GAP = re.compile(r"[ \t]+")


class BadLine(InputError):
    def __init__(self, path: Path, line: int, cause: str) -> None:
        super().__init__(f"{path}, line {line}: {cause}")
        self.line = line


def is_blank(line: str) -> bool:
    """Whether a line is empty, or has only separators, as a spreadsheet's empty row does."""
    return not line.strip(_FILLER)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line. A space as the delimiter stands for any run of spaces and tabs."""
    if delimiter == " ":
        line = _GAP.sub(" ", line.strip())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell longer than the csv module allows: this is not the line's delimiter
        cells = [line]
    return [cell.strip() for cell in cells]


def to_number(cell: str) -> float | None:
    """Read a cell with either decimal mark. A missing value is NaN, and anything else None.

    >>> [to_number(cell) for cell in ("1,5", "NA", "TRUE", "1,234.5")]
    [1.5, nan, 1.0, None]
    """
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return _WORDS.get(cell.lower())


def number_text(number: float) -> str:
    """Write a number in the shortest form that reads back exactly, spelt for both R and Python.

    >>> [number_text(number) for number in (2.0, 0.1, -math.inf)]
    ['2', '0.1', '-Inf']
    """
    return repr(number).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


class Cells:
    """Parses one file's rows."""

    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        delimiter: str,
        readers: Readers | None = None,
        unread: Collection[int] = (),
    ) -> None:
        self._path = path
        self._names = names
        self._named = len(names) - (not names[-1])
        self._delimiter = delimiter
        self._readers = readers or {}
        self._actions = np.full(len(names), decimals.READ, np.uint8)
        self._actions[list(self._readers)] = decimals.HAND_BACK
        self._actions[list(unread)] = decimals.SKIP
        self._mark: str | None = None

    def parse(self, text: str, first_line: int) -> tuple[Array, Array, int]:
        """Return float64 rows (rows, columns), the line number of each, and the next line's number."""
        data = (text if text.endswith("\n") or not text else text + "\n").encode()
        if self._delimiter == " ":
            data = data.replace(b"\t", b" ")
        table = np.empty((len(data) // self._named + 1, len(self._names)))
        lines = np.empty(len(table), int)
        row, position, line = 0, 0, first_line
        while position < len(data):
            # Until the decimal mark is known, every fraction comes back from the compiled reader.
            room = table[row : None if self._mark else 2 * row + 1]
            count, position = self._read_regular(data, position, room, line)
            lines[row : row + count] = np.arange(line, line + count)
            row, line = row + count, line + count
            if position < len(data) and count < len(room):
                end = data.index(b"\n", position)
                if not is_blank(odd := data[position:end].decode()):
                    table[row], lines[row] = self._read_row(odd, line), line
                    row += 1
                position, line = end + 1, line + 1
        return table[:row], lines[:row], line

    def _read_regular(self, data: bytes, position: int, table: Array, line: int) -> tuple[int, int]:
        """Read on for as long as each line has one cell a column. Return the rows read and the position."""
        left = np.empty((table.size, 4), np.int32)
        mark = ord(self._mark) if self._mark and self._mark != self._delimiter else _NO_BYTE
        text = np.frombuffer(data, np.uint8)
        rows, count, position = decimals.read_rows(
            text, position, ord(self._delimiter), mark, self._actions, table, left
        )
        if count:
            firsts, groups = decimals.distinct_cells(text, left[:count])
            values = []
            for row, column, start, end in left[firsts].tolist():
                cell = data[start:end].decode().strip()
                cell = split_cells(cell, self._delimiter)[0] if cell.startswith('"') else cell
                values.append(self._read_cell(cell, column, line + row))
            table[left[:count, 0], left[:count, 1]] = np.array(values, float)[groups]
        return rows, position

    def _read_row(self, text: str, line: int) -> list[float]:
        cells = split_cells(text, self._delimiter)
        if len(cells) < self._named or any(cells[self._named :]):
            cause = f"there should be {self._named} values, not {len(cells)}: mend or delete that line"
            raise BadLine(self._path, line, cause)
        return [
            math.nan if action == decimals.SKIP else self._read_cell(cells[column], column, line)
            for column, action in enumerate(self._actions.tolist())
        ]

    def _read_cell(self, cell: str, column: int, line: int) -> float:
        name = self._names[column] or "the row name"
        try:
            return self._readers.get(column, self._number)(cell)
        except ValueError as error:
            if cell == name:
                cause = "the header comes again: give one file a chain, or add a chain column"
            else:
                cause = f"{name} is {cell!r:.40}, {error}"
            raise BadLine(self._path, line, cause) from None

    def _number(self, cell: str) -> float:
        if (value := to_number(cell)) is None:
            raise ValueError("which is not a number: write it plainly, or as NA if it is missing")
        if mark := "," if "," in cell else "." if "." in cell else None:
            self._mark = self._mark or mark
            if mark != self._mark:
                raise ValueError(
                    f"but earlier numbers have a decimal {_MARK_NAMES[self._mark]}: "
                    "save the file with one decimal mark and no thousands separators"
                )
        return value
