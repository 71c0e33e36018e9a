"""A long table, with several rows for each draw, as ggmcmc, tidybayes and xarray write them, as a source."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.formats.read.frames import Frame, FrameSource
from streamrelabel.formats.read.long_rows import LongRows, repeats_draws
from streamrelabel.formats.read.pivot import Pivot
from streamrelabel.formats.read.reading import Reading
from streamrelabel.formats.read.tabular import Edit, TableSource, Text

_ROWS_IN_AN_EDIT = 2**16


def unless_wide(source: TableSource, reading: Reading) -> TableSource:
    """Return the source of a table that is long, and any other table's own."""
    if repeats_draws(source) and (rows := LongRows(source)).keys:
        return LongSource(source, Pivot(rows), reading)
    return source


class LongSource(FrameSource):
    """The table is turned wide in memory, and read as that."""

    def __init__(self, source: TableSource, pivot: Pivot, reading: Reading) -> None:
        self._source, self._pivot = source, pivot
        frame = Frame.of(
            [".chain", ".iteration", *pivot.names], [pivot.chains, pivot.iterations, *pivot.wide]
        )
        super().__init__(source.table.path, frame, reading._replace(columns=None))
        self.naming |= pivot.naming
        self.file_table = source.table

    @contextmanager
    def text(self) -> Iterator[Text]:
        with self._source.text() as text:
            yield text

    def edits(self, relabelled: Iterator[Values]) -> Iterator[Edit]:
        pivot, new = self._pivot, self._pivot.wide.copy()
        for edit in super().edits(relabelled):
            new[np.ix_(edit.columns - 2, edit.lines - 1)] = edit.new.T
        if pivot.has_values_without_rows(new):
            raise InputError(
                f"{self.table.path} has no rows for some components of some draws, and relabelling "
                "moves values there: leave out --keep-names, or add those rows with NA"
            )
        columns = np.array(list(pivot.places))
        for start in range(0, len(pivot.lines), _ROWS_IN_AN_EDIT):
            rows = slice(start, start + _ROWS_IN_AN_EDIT)
            cells = pivot.cells_of(rows)
            yield Edit(int(pivot.lines[start]), pivot.lines[rows], columns, pivot.wide[cells], new[cells])
