"""A finished table as a source, and the edits that put relabelled values in its cells."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, ChainId, Chunk, Values
from streamrelabel.formats.read.cells import Readers
from streamrelabel.formats.read.source import Advance, AssumedBase, Source
from streamrelabel.formats.read.wide import Piece, RowBlock, WideTable


class Edit(NamedTuple):
    """New values for some columns of some rows."""

    since: int  #: no later edit is to a line above this one
    lines: Array  #: (rows,), rising
    columns: Array  #: (columns,)
    old: Array  #: (rows, columns)
    new: Array  #: (rows, columns)


class Text(NamedTuple):
    """A table as it stands in its file, or as CSV if that is not text."""

    lines: Iterable[tuple[int, str]]  #: each line's number, and its text with its end
    encoding: str


class TableSource(Source):
    """Delimited text, Parquet or an R object."""

    def __init__(self, table: WideTable, size: int) -> None:
        self.table = table  #: after a pass, the one that read it
        self.file_table = table  #: the one that `text` and `edits` speak of
        self.schema = table.columns.variables.schema
        self.naming = table.naming
        self.chains = list(table.sets) if len(table.sets) > 1 or table.columns.chain is None else []
        self.size = size
        self._stats: dict[str, Array] = {}
        self._is_read = False

    @abstractmethod
    def pieces(self, advance: Advance) -> Iterator[Piece]:
        """Make one pass, and leave its table in `table`."""

    @abstractmethod
    def blocks(self, readers: Readers, unread: Iterable[int]) -> Iterator[RowBlock]:
        """Yield the rows as numbers, with no regard to what they mean."""

    @abstractmethod
    def text(self) -> AbstractContextManager[Text]:
        """Open the table's lines."""

    @cached_property
    def label_base(self) -> int:
        return find_label_base(self.table, self.chunks())

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        for piece in self.pieces(advance):
            self._stats = piece.stats
            if piece.chunk.chain not in self.chains:
                self.chains.append(piece.chunk.chain)
            yield piece.chunk
        if not self._is_read and (missing := sum(map(self.gaps, self.chains))):
            self.table.warn(f"lacks {missing:,} draws, going by its iteration numbers: they count as gaps")
        self._is_read = True

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._stats

    def gaps(self, chain: ChainId) -> int:
        return self.table.gaps(chain)

    def edits(self, relabelled: Iterator[Values]) -> Iterator[Edit]:
        """Yield what to change, taking new values for each of this source's chunks in turn."""
        for piece in self.pieces(None):
            columns, count = piece.columns.variables.columns, len(piece.lines)
            old, new = (
                np.hstack([values[name].reshape(count, -1) for name in columns])
                for values in (piece.chunk.values, next(relabelled))
            )
            places = np.concatenate([each.ravel() for each in columns.values()])
            yield Edit(piece.block_start, piece.lines, places, old, new)


def find_label_base(table: WideTable, chunks: Iterable[Chunk]) -> int:
    """Return the first label: 1 where the names count from 1, or else as the values reach 0 or K."""
    variables = table.columns.variables
    if table.counts_from_one:
        return 1
    lengths = {length for variable in variables.schema.values() for length in variable.shape}
    arrays = [name for name, variable in variables.schema.items() if variable.shape]
    undecided = arrays or list(variables.schema)
    for chunk in chunks:
        labels = {name: chunk.values[name] for name in undecided if _could_be_labels(chunk.values[name])}
        undecided = [name for name, array in labels.items() if not (array == 0).any()]
        if any(np.nanmax(labels[name]) in lengths for name in undecided):
            return 1
        if not undecided:
            return 0
    return AssumedBase.of(table.path)


def _could_be_labels(array: Array) -> bool:
    known = array[~np.isnan(array)]
    return bool(known.size and known.min() >= 0 and (known == np.floor(known)).all())
