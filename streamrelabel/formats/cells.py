"""Rows of delimited text to numbers."""

import contextlib
import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError

_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"), math.nan),
    **dict.fromkeys(("nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"), math.nan),  # the Windows C library
    **{"1.#inf": math.inf, "-1.#inf": -math.inf, "∞": math.inf, "-∞": -math.inf},
    **{"true": 1.0, "false": 0.0},
}
_MARK_NAMES = {".": "point", ",": "comma"}
_FILLER = ' \t,;"\N{NO-BREAK SPACE}\x1a'
_GAP = re.compile(r"[ \t]+")


def is_blank(line: str) -> bool:
    """Spreadsheets write an empty row as bare separators."""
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


class Cells:
    """Parses one file's rows. `special` gives the reader of each column that holds no plain numbers."""

    def __init__(
        self, path: Path, names: Sequence[str], delimiter: str, special: Mapping[int, Callable[[str], float]]
    ) -> None:
        self._path = path
        self._names = names
        self._delimiter = delimiter
        self._special = special
        self._awkward: set[int] = set()  # columns that have held NA or the like, which NumPy cannot read
        self._mark: str | None = None

    def parse(self, text: str, first_line: int) -> tuple[Array, Sequence[int]]:
        """Return the rows as float64 of shape (rows, columns), and the line number of each."""
        lines = text.split("\n")
        numbers = [number for number, line in enumerate(lines, first_line) if not is_blank(line)]
        lines = [lines[number - first_line] for number in numbers]
        if lines:
            self._parse_row(lines[0], numbers[0])  # learns the decimal mark and the awkward columns
            with contextlib.suppress(ValueError):
                return self._parse_block(lines, has_points="." in text), numbers
        rows = [self._parse_row(line, number) for line, number in zip(lines, numbers, strict=True)]
        return np.array(rows).reshape(len(rows), len(self._names)), numbers

    def _parse_block(self, lines: list[str], has_points: bool) -> Array:
        if has_points and self._mark != ".":
            raise ValueError("each cell's decimal mark must be checked")
        read: Callable[[str], float | None] = self._number
        if self._mark == "," != self._delimiter:
            lines, read = [line.replace(",", ".") for line in lines], to_number
        table = np.loadtxt(
            lines,
            delimiter=None if self._delimiter == " " else self._delimiter,
            converters={**dict.fromkeys(self._awkward, read), **self._special},
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        if table.shape != (len(lines), len(self._names)):
            raise ValueError("the rows do not fit the header")
        return table

    def _parse_row(self, line: str, number: int) -> list[float]:
        cells = split_cells(line, self._delimiter)
        named = len(self._names) - (not self._names[-1])
        if len(cells) < named or any(cells[named:]):
            raise InputError(
                f"{self._path}, line {number}: {len(cells)} values where the header has {named}: "
                "mend or delete that line"
            )
        cells = cells[:named] + [""] * (len(self._names) - named)
        return [self._parse_cell(cells, column, number) for column in range(len(cells))]

    def _parse_cell(self, cells: list[str], column: int, number: int) -> float:
        cell, name = cells[column], self._names[column]
        try:
            if column in self._special:
                return self._special[column](cell)
            if cell.lower() in _WORDS or self._delimiter in cell or not cell.isascii():
                self._awkward.add(column)
            return self._number(cell)
        except ValueError as error:
            if cell == name:
                cause = "the header comes again: give one file a chain, or add a chain column"
            else:
                cause = f"{name} is {cell!r:.40}, {error}"
            raise InputError(f"{self._path}, line {number}: {cause}") from None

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
