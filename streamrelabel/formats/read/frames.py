"""A table that is held as columns of numbers or text, as a source."""

import csv
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import Readers, number_text, to_number
from streamrelabel.formats.read.header import Header, check_width
from streamrelabel.formats.read.reading import Reading
from streamrelabel.formats.read.source import Advance
from streamrelabel.formats.read.tabular import TableSource, Text
from streamrelabel.formats.read.wide import Piece, RowBlock, WideTable

_BLOCK_CELLS, _LEAST_ROWS = 2**20, 32
_HEADER_CELLS = 10_000


class Frame(NamedTuple):
    """Named columns of equal length. A column of text has the type object."""

    names: list[str]
    rows: int
    slices: Callable[[], Iterator[Sequence[Array]]]  #: each call gives all the rows, a few at a time

    @staticmethod
    def of(names: list[str], columns: Sequence[Array] | Array) -> "Frame":
        rows, step = len(columns[0]) if len(columns) else 0, rows_in_a_block(len(columns))
        return Frame(
            names, rows, lambda: ([each[at : at + step] for each in columns] for at in range(0, rows, step))
        )


def rows_in_a_block(width: int) -> int:
    """Each column of a block costs a call, so even the widest table gives several rows at once."""
    return max(_BLOCK_CELLS // max(width, 1), _LEAST_ROWS)


class FrameSource(TableSource):
    def __init__(self, path: Path, frame: Frame, reading: Reading) -> None:
        if not frame.rows or not frame.names:
            raise InputError(f"{path} has no draws: its table is empty")
        check_width(path, len(frame.names))
        self._path, self._frame = path, frame
        count = min(max(_HEADER_CELLS // len(frame.names), 3), 100)
        rows = list(_as_text([column[:count] for column in next(frame.slices())]))
        self._header = Header(0, ",", frame.names, [], rows, unit="row")
        super().__init__(WideTable(path, self._header, reading), frame.rows)

    def pieces(self, advance: Advance) -> Iterator[Piece]:
        table = WideTable(self._path, self._header, like=self.table)
        for block in self.blocks(table.readers, table.unread):
            yield from table.pieces(block)
            if advance:
                advance(len(block.lines))
        self.table = table

    def blocks(self, readers: Readers, unread: Iterable[int]) -> Iterator[RowBlock]:
        skipped, line = set(unread), 1
        for columns in self._frame.slices():
            numbers = np.full((len(columns), len(columns[0])), np.nan)
            for place, column in enumerate(columns):
                if place in readers or (column.dtype == object and place not in skipped):
                    numbers[place] = self._read(column, readers.get(place, _number), place, line)
                elif place not in skipped:
                    numbers[place] = column
            yield RowBlock(numbers.T, np.arange(line, line := line + numbers.shape[1]))

    @contextmanager
    def text(self) -> Iterator[Text]:
        rows = itertools.chain.from_iterable(map(_as_text, self._frame.slices()))
        yield Text(enumerate(map(_as_line, itertools.chain([self._frame.names], rows))), "utf-8")

    def _read(self, column: Array, reader: Callable[[str], float], place: int, line: int) -> list[float]:
        """Read each distinct cell once."""
        cells = [cell if cell == cell else None for cell in column.tolist()]  # NaN makes a poor key
        known = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = reader(_cell_text(cell))
            except ValueError as error:
                where, name = (
                    self._header.where(self._path, line + cells.index(cell)),
                    self._frame.names[place],
                )
                raise InputError(f"{where}: {name} is {_cell_text(cell)!r:.40}, {error}") from None
        return [known[cell] for cell in cells]


def _number(cell: str) -> float:
    if (number := to_number(cell)) is None:
        raise ValueError("which is not a number")
    return number


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return "NA" if cell != cell else number_text(cell)
    return "NA" if cell is None else str(cell).upper() if isinstance(cell, bool) else str(cell)


def _as_text(columns: Sequence[Array]) -> Iterator[list[str]]:
    return (list(map(_cell_text, row)) for row in zip(*(each.tolist() for each in columns), strict=True))


def _as_line(cells: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()
