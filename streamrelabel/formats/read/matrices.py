"""Finished runs that are one matrix each, read so that they can be written back with only columns moved.

A text file is a table or several: ADMIXTURE's Q, CLUMPP's stack, a topic model's proportions, or the table
inside STRUCTURE's report. Names, counters and counts beside the proportions are left where they are.
"""

import codecs
import gzip
import io
import itertools
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read import structure

_MOST_BYTES = 2**30
_FIRST_ROWS = 200  # show which columns are the components'
_SUM_TOLERANCE = 0.02
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_MISSING = re.compile(r"-?(na|nan|inf)|", re.IGNORECASE)
_NO_ROW = re.compile(r"\s*(#|```|[\s,;]*$)")
_BOMS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF8: "utf-8"}


class MatrixFile(ABC):
    """A file of one run, or of several."""

    matrices: list[Array]  #: float64 (observations, K) for each run
    #: Whether the file has a row for each component, as a table of topics by words does.
    is_transposed = False

    @abstractmethod
    def reordered(self, orders: Sequence[Array]) -> bytes:
        """Return the file with each run's component j taken from its component ``order[j]``."""


def read_matrices(path: Path) -> MatrixFile:
    """Read a text file, perhaps gzipped, or a .npy array of one matrix or a stack of them."""
    try:
        with path.open("rb") as raw:
            is_zipped = raw.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=raw) if is_zipped else raw).read(_MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} holds over {_MOST_BYTES:,} bytes: give each run a file of its own")
    found = _Arrays(path, data) if data.startswith(b"\x93NUMPY") else _Text(path, data)
    return _Zipped(found) if is_zipped else found


class _Zipped(MatrixFile):
    def __init__(self, inner: MatrixFile) -> None:
        self._inner, self.matrices, self.is_transposed = inner, inner.matrices, inner.is_transposed

    def reordered(self, orders: Sequence[Array]) -> bytes:
        return gzip.compress(self._inner.reordered(orders), compresslevel=6, mtime=0)


class _Arrays(MatrixFile):
    def __init__(self, path: Path, data: bytes) -> None:
        try:
            self._array = array = np.load(io.BytesIO(data), allow_pickle=False)
        except (ValueError, EOFError, MemoryError, SyntaxError) as error:
            raise InputError(f"{path} cannot be read as a NumPy array: {error}") from None
        if array.ndim not in (2, 3) or array.dtype.kind not in "biuf" or not array.size:
            raise InputError(f"{path} holds {array.dtype} of shape {array.shape}, not matrices of numbers")
        self.is_transposed = array.shape[-2] < array.shape[-1]
        self.matrices = list(self._stack(array).astype(float))

    def reordered(self, orders: Sequence[Array]) -> bytes:
        array, file = self._array.copy(), io.BytesIO()
        for matrix, order in zip(self._stack(array), orders, strict=True):
            matrix[:] = matrix[:, order]
        np.save(file, array)
        return file.getvalue()

    def _stack(self, array: Array) -> Array:
        stack = array if array.ndim == 3 else array[None]
        return stack.mT if self.is_transposed else stack


class _Text(MatrixFile):
    def __init__(self, path: Path, data: bytes) -> None:
        self._path = path
        self._bom = next((bom for bom in _BOMS if data.startswith(bom)), b"")
        self._encoding = _BOMS.get(self._bom, "latin-1")  # which gives any bytes back as they were
        try:
            self._text = data[len(self._bom) :].decode(self._encoding)
        except UnicodeDecodeError:
            raise InputError(f"{path} is not valid {self._encoding}") from None
        if "\0" in self._text:
            raise InputError(f"{path} is neither text nor a .npy array: save each run as a table of text")
        lines = self._lines()
        self._tables: list[_Table] = []
        if structure.MARK in self._text:
            self.matrices = [structure.ancestry(path, lines)]
            return
        if re.match(r"#doc\s+\w+\s+topic\s+proportion", self._text):
            raise InputError(f"{path} lists each document's topics by size: write a column for each topic")
        for rows in _blocks(lines):
            self._tables += _Table(path, lines, rows).runs(lines)
        if not self._tables:
            raise InputError(f"{path} holds no table of numbers")
        matrices = [table.read(lines) for table in self._tables]
        self.is_transposed = all(len(each) < each.shape[1] for each in matrices)
        self.matrices = [each.T if self.is_transposed else each for each in matrices]

    def reordered(self, orders: Sequence[Array]) -> bytes:
        lines = self._lines()
        if not self._tables:
            structure.reorder(lines, orders[0].tolist())
        for table, order in zip(self._tables, orders, strict=False):
            (table.reorder_rows if self.is_transposed else table.reorder_columns)(lines, order.tolist())
        return self._bom + "".join(lines).encode(self._encoding)

    def _lines(self) -> list[str]:
        return list(io.StringIO(self._text, newline=""))


def _blocks(lines: list[str]) -> Iterator[list[int]]:
    """Yield the rows of each table. Blank lines part the tables. Comments and empty rows are left out."""
    for is_blank, numbers in itertools.groupby(range(len(lines)), lambda number: lines[number].isspace()):
        rows = [] if is_blank else [number for number in numbers if not _NO_ROW.match(lines[number])]
        if rows and _NUMBER.search(lines[rows[-1]]):
            yield rows


class _Table:
    """Some lines, of which the same `columns` hold the components. Those count back from a line's end."""

    def __init__(self, path: Path, lines: list[str], rows: list[int]) -> None:
        self._path, last = path, lines[rows[-1]].strip()
        self._delimiter = next((each for each in ";,\t" if each in re.sub(r'"[^"]*"', "", last)), None)
        if self._delimiter == "\t" and not re.search("[A-Za-z]{2}", last):
            self._delimiter = None  # tabs may be mixed with spaces, where no name can hold one
        gap = r"\s" if self._delimiter is None else self._delimiter
        inner = "" if self._delimiter is None else rf"(?: +[^{gap}\s]+)*"
        self._field = re.compile(rf'("[^"]*"|[^{gap}\s]+{inner})')
        body = rows[1:] or rows
        spread = body[:: -(-len(body) // _FIRST_ROWS)]
        self._columns = self._find_columns([self._cells(lines[row]) for row in spread], body[0])
        self._rows = list(
            itertools.dropwhile(lambda row: self._is_header(self._cells(lines[row])), rows[:-1])
        )
        self._rows.append(rows[-1])

    def runs(self, lines: list[str]) -> list["_Table"]:
        """Split a stack that has no blank lines, where the first row's name comes again at even steps."""
        if len(first := self._cells(lines[self._rows[0]])) + self._columns.start <= 0:
            return [self]
        names = [self._field.search(lines[row])[0] for row in self._rows]  # type: ignore[index]
        length = names.index(first[0], 1) if first[0] in names[1:] else len(names)
        if length == 1 or len(set(names)) != length or names != names[:length] * (len(names) // length):
            return [self]
        parts = [self._rows[start : start + length] for start in range(0, len(names), length)]
        return [self if len(parts) == 1 else _Table(self._path, lines, rows) for rows in parts]

    def read(self, lines: list[str]) -> Array:
        width, table = self._columns.stop - self._columns.start, []
        for row in self._rows:
            cells = self._own(self._cells(lines[row]))
            try:
                values = [float(cell.strip('"').replace(",", ".")) for cell in cells]
            except ValueError:
                values = []
            if len(values) != width:
                raise InputError(
                    f"{self._path}, line {row + 1}: {lines[row].strip():.60} lacks the {width} numbers "
                    "that other rows have"
                )
            table.append(values)
        if not np.isfinite(matrix := np.array(table)).all():
            row = self._rows[int(np.isfinite(matrix).all(axis=1).argmin())]
            raise InputError(f"{self._path}, line {row + 1}: a value is missing or infinite")
        return matrix

    def reorder_columns(self, lines: list[str], order: list[int]) -> None:
        for row in self._rows if order != sorted(order) else ():
            pieces = self._field.split(lines[row])
            cells = pieces[slots := self._slots(pieces)]
            pieces[slots] = [cells[column] for column in order]
            lines[row] = "".join(pieces)

    def reorder_rows(self, lines: list[str], order: list[int]) -> None:
        rows = [self._field.split(lines[row]) for row in self._rows]
        cells = [pieces[self._slots(pieces)] for pieces in rows]
        for row, pieces, source in zip(self._rows, rows, order, strict=True):
            pieces[self._slots(pieces)] = cells[source]
            lines[row] = "".join(pieces)

    def _cells(self, line: str) -> list[str]:
        return line.split() if self._delimiter is None and '"' not in line else self._field.findall(line)

    def _own(self, cells: list[str]) -> list[str]:
        return cells[self._columns.start : self._columns.stop or None]

    def _slots(self, pieces: list[str]) -> slice:
        """Return where the components are, among a line's gaps and cells in turn."""
        return slice(len(pieces) + 2 * self._columns.start, len(pieces) + 2 * self._columns.stop, 2)

    def _is_header(self, cells: list[str]) -> bool:
        """Whether an early row names the columns, by words or by their numbers."""
        own = [cell.strip('"') for cell in self._own(cells)]
        counts = [[str(number) for number in range(first, first + len(own))] for first in (0, 1)]
        is_worded = not any(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell) for cell in own)
        return is_worded or (own in counts and len(own) > 1 and (own != ["0", "1"] or bool(self._delimiter)))

    def _find_columns(self, rows: list[list[str]], line: int) -> range:
        """Take the longest run of numbers that sums to 1 in each row, or else all but names and counters."""
        width = int(np.median(list(map(len, rows))))
        rows = [row[-width:] for row in rows if len(row) >= width > 0]
        columns = [[cell.strip('"') for cell in column] for column in zip(*rows, strict=True)]
        is_numeric = [2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in each) > len(each) for each in columns]
        end = max((at + 1 for at, numeric in enumerate(is_numeric) if numeric), default=0)
        start = max((at + 1 for at in range(end) if not is_numeric[at]), default=0)
        if start == end:
            raise InputError(f"{self._path}, line {line + 1}: there are no numbers where a table should be")
        usable = [row for row in zip(*columns[start:end], strict=True) if all(map(_NUMBER.fullmatch, row))]
        table = np.array([[float(cell.replace(",", ".")) for cell in row] for row in usable])
        table = table.reshape(len(usable), end - start)
        first, stop = _summing_to_one(table) or _without_counters(table, usable)
        return range(start + first - width, start + stop - width)


def _summing_to_one(table: Array) -> tuple[int, int] | None:
    """Return the bounds of the longest run of columns that holds proportions in nearly every row."""
    if not len(table) or len(table) < table.shape[1] > _FIRST_ROWS:
        return None
    with np.errstate(all="ignore"):
        totals = np.column_stack(
            [np.zeros(len(table)), np.where(table < 0, 9, table).clip(max=9).cumsum(axis=1)]
        )
    best: tuple[int, int] | None = None
    for first in range(table.shape[1]):
        fits = (np.abs(totals[:, first + 1 :] - totals[:, first, None] - 1) < _SUM_TOLERANCE).mean(
            axis=0
        ) > 0.9
        if fits.any() and (not best or np.flatnonzero(fits)[-1] + 1 > best[1] - best[0]):
            best = first, first + 1 + int(np.flatnonzero(fits)[-1])
    is_lone_count = best and best[1] - best[0] == 1 and (table != table.round()).any()
    return None if is_lone_count else best


def _without_counters(table: Array, rows: list[tuple[str, ...]]) -> tuple[int, int]:
    """Return the bounds of the columns with fractions, or of all but a first column that numbers the rows."""
    columns = zip(*rows, strict=True)
    fractional = [at for at, column in enumerate(columns) if not all(map(_WHOLE.fullmatch, column))]
    if fractional:
        return fractional[0], fractional[-1] + 1
    is_counter = table.shape[1] > 1 and len(table) > 2 and (np.diff(table[:, 0]) > 0).all()
    return int(is_counter), table.shape[1]
