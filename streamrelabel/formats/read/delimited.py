"""A finished Stan CSV file, or any other delimited text, as a source."""

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from streamrelabel.draws import Array, ChainId, Chunk
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.lines import read_blocks
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.formats.read.table import Piece, Table, TableReader


class DelimitedSource(Source):
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._encoding = encoding
        self._stats: dict[str, Array] = {}
        reader = TableReader(path, encoding)
        blocks = read_blocks(path)
        while reader.table is None:
            reader.feed(data) if (data := next(blocks, b"")) else reader.finish()
        self.table = reader.table
        self.schema = self.table.columns.variables.schema
        self.chains = [0] if self.table.columns.chain is None else []
        self.size = path.stat().st_size

    @cached_property
    def label_base(self) -> int:
        return find_label_base(self.table, self.chunks())

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        for chunk, stats in self._pieces(advance):
            self._stats = stats
            if chunk.chain not in self.chains:
                self.chains.append(chunk.chain)
            yield chunk

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._stats

    def comments(self, chain: ChainId) -> list[str]:
        return self.table.header.comments if self.table.stan.present else []

    def stan_frame(self, chain: ChainId) -> tuple[list[str], list[str]]:
        return (self.table.header.names, self.table.stan.below) if self.table.stan.present else ([], [])

    def _pieces(self, advance: Advance) -> Iterator[Piece]:
        reader = TableReader(self._path, self._encoding)
        for data in read_blocks(self._path, advance):
            yield from reader.feed(data)
        yield from reader.finish()
        self.table = reader.table or self.table


def find_label_base(table: Table, chunks: Iterable[Chunk]) -> int:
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
    message = (
        f"{table.path}: any labels in {undecided[0]} are taken to count from 1: --label-base changes that"
    )
    warnings.warn(message, StreamWarning, stacklevel=1)
    return 1


def _could_be_labels(array: Array) -> bool:
    known = array[~np.isnan(array)]
    return bool(known.size and known.min() >= 0 and (known == np.floor(known)).all())
