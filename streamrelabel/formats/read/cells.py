"""Rows of delimited text to numbers."""

import csv
import functools
import itertools
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read.parsed import ParsedBlocks
from streamrelabel.formats.read.plain_rows import read_plain_rows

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
# NumPy reads only decimal points. Exchanging two characters makes it read a file's own mark and refuse the
# other. While the mark is unknown it refuses both.
_EXCHANGES = {",": str.maketrans(".,", ",."), None: str.maketrans("._", "_.")}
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
    """Parses one file's rows: in bulk by Arrow or NumPy, and cell by cell where both refuse a line."""

    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        delimiter: str,
        readers: Readers | None = None,
        unread: Collection[int] = (),
        parsed: ParsedBlocks | None = None,
    ) -> None:
        """`parsed` holds the rows of the file's earlier passes. It goes unused if `readers` must see them."""
        self._parsed = None if readers else parsed
        self._path = path
        self._names = names
        self._named = len(names) - (not names[-1])
        self._delimiter = delimiter
        self._readers = readers or {}
        self._unread = set(unread)
        self._worded: set[int] = set()  # columns of numbers that have held a word, such as NA or TRUE
        self._mark: str | None = None

    def parse(self, text: str, first_line: int) -> tuple[Array, Array, int]:
        """Return float64 rows (rows, columns), the line number of each, and the next line's number."""
        if self._parsed and (found := self._parsed.find((first_line, len(text)))):
            (rows, places), (next_line, self._mark) = found
            return rows, places, next_line
        rows, places, count = self._read_block(text, first_line)
        if self._parsed and len(rows):
            self._parsed.keep((first_line, len(text)), [rows, places], (first_line + count, self._mark))
        return rows, places, first_line + count

    def parse_lines(self, lines: list[str], numbers: list[int]) -> tuple[Array, Array]:
        """Return the rows on some lines that need not be neighbours, and their numbers as an array."""
        return self._read_rows(lines, np.array(numbers)), np.array(numbers)

    def _read_block(self, text: str, first_line: int) -> tuple[Array, Array, int]:
        """Return the rows, the line number of each, and the number of lines."""
        is_plain = self._mark != "," and not (self._readers or self._unread or self._worded)
        if is_plain and (rows := read_plain_rows(text, self._delimiter, len(self._names))) is not None:
            self._mark = "." if "." in text else self._mark
            return rows, first_line + np.arange(len(rows)), len(rows)
        lines = text.split("\n")
        if not lines[-1]:
            lines.pop()
        filled = list(map(bool, map(str.strip, lines, itertools.repeat(_FILLER))))  # `is_blank`, but quicker
        places = first_line + np.flatnonzero(filled)
        return self._read_rows(list(itertools.compress(lines, filled)), places), places, len(lines)

    def _read_rows(self, lines: list[str], places: Array) -> Array:
        """Halve the lines until NumPy can read them, or an odd one stands alone."""
        if not lines:
            return np.empty((0, len(self._names)))
        if (table := self._load(lines)) is not None:
            return table
        if len(lines) == 1:
            return np.array([self._read_row(lines[0], int(places[0]))], float)
        halves = slice(len(lines) // 2), slice(len(lines) // 2, None)
        return np.concatenate([self._read_rows(lines[half], places[half]) for half in halves])

    def _load(self, lines: list[str]) -> Array | None:
        """Return the rows, or None unless each line has a readable cell for each column."""
        exchange = _EXCHANGES.get(self._mark, {})

        def converter(read: Callable[[str], float]) -> Callable[[str], float]:
            def convert(cell: str) -> float:
                cell = cell.translate(exchange).strip()
                return read(split_cells(cell, self._delimiter)[0] if cell.startswith('"') else cell)

            return functools.cache(convert)

        converters: dict[Any, Any] = dict.fromkeys(self._worded, converter(self._number))
        converters |= {column: converter(read) for column, read in self._readers.items()}
        converters |= dict.fromkeys(self._unread, len)  # the quickest function that takes any text
        try:
            table = np.loadtxt(
                (line.translate(exchange) for line in lines) if exchange else lines,
                delimiter=None if self._delimiter == " " else self._delimiter.translate(exchange),
                converters=converters,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if table.shape != (len(lines), len(self._names)):
            return None
        table[:, list(self._unread)] = np.nan
        return table

    def _read_row(self, text: str, line: int) -> list[float]:
        cells = split_cells(text, self._delimiter)
        if len(cells) < self._named or any(cells[self._named :]):
            cause = f"there should be {self._named} values, not {len(cells)}: mend or delete that line"
            raise BadLine(self._path, line, cause)
        self._worded |= {column for column, cell in enumerate(cells[: self._named]) if cell.lower() in _WORDS}
        return [
            math.nan if column in self._unread else self._read_cell(cells[column], column, line)
            for column in range(len(self._names))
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
