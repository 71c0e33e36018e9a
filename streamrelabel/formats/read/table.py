"""A delimited file's bytes to chunks of draws. Finished and growing files both come through here."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, ChainId, Chunk, sampler_columns
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.cells import BadLine, Cells, is_blank, split_cells, to_number
from streamrelabel.formats.read.columns import Columns
from streamrelabel.formats.read.header import COMMENT, Header, comment_spans, find_header
from streamrelabel.formats.read.lines import Lines
from streamrelabel.formats.read.stan import StanComments

#: A chunk, and the sampler's other columns for its draws.
Piece: TypeAlias = tuple[Chunk, dict[str, Array]]


class TableReader:
    """Takes a file's bytes in pieces of any size. `table` is None until the first row is whole."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.table: Table | None = None
        self._path = path
        self.lines = Lines(path, encoding)
        self._top = ""

    def feed(self, data: bytes) -> Iterator[Piece]:
        return self._read(self.lines.feed(data), ended=False)

    def finish(self) -> Iterator[Piece]:
        """Read a last line that has no line end, unless it is a row that Stan had not finished."""
        rest = self.lines.rest()
        if self.table and self.table.is_cut_short(rest):
            self.table.warn(f"line {self.table.line} is cut short, and is left out")
            rest = ""
        return self._read(rest, ended=True)

    def _read(self, text: str, ended: bool) -> Iterator[Piece]:
        if self.table is None:
            self._top += text
            if (header := find_header(self._path, self._top, ended)) is None:
                return iter(())
            self.table = Table(self._path, header)
            if self.lines.guessed and not "".join(header.names).isascii():
                self.table.warn(
                    "is not UTF-8, so its names are read as Windows-1252: --encoding changes that"
                )
            text, self._top = self._top.split("\n", header.line)[-1], ""
        return self.table.read(text)


class Table:
    """The rows under one header."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.header = header
        self.stan = StanComments(header.comments, header.names)
        self.columns = Columns(path, header, self.stan.present)
        self.line = header.line + 1  #: the number of the next line
        self.counts: dict[ChainId, int] = {}  #: the rows read of each chain
        self._codes: dict[ChainId, int] = {}
        self._latest: dict[ChainId, tuple[float, bool]] = {}
        readers = {} if self.columns.chain is None else {self.columns.chain: self._chain_code}
        self._cells = Cells(path, header.names, header.delimiter, readers, self.columns.unread)
        if self.columns.texts:
            self.warn(f"has columns of text, which are left out: {', '.join(self.columns.texts.values())}")

    @property
    def rows(self) -> int:
        return sum(self.counts.values())

    @property
    def counts_from_one(self) -> bool:
        return self.stan.present or self.columns.variables.counts_from_one

    def difference(self, other: "Table") -> str | None:
        """Say how another table's columns depart from this one's, if they do."""
        if difference := self.columns.variables.schema.difference(other.columns.variables.schema):
            return difference
        ours, theirs = ({name.lower() for name in each.columns.stats} for each in (self, other))
        return next(
            (f"{name} is {'missing' if name in ours else 'new'}" for name in sorted(ours ^ theirs)), None
        )

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.path} {message}", StreamWarning, stacklevel=1)

    def is_cut_short(self, last_line: str) -> bool:
        """Whether a last line may have lost digits: Stan ends every row that it has finished."""
        is_row = not (is_blank(last_line) or COMMENT.match(last_line) or last_line.endswith("\n"))
        return self.stan.present and is_row and not self.is_last_row(last_line)

    def is_last_row(self, line: str) -> bool:
        """Whether a line has all its cells, and is the last that Stan has announced."""
        cells = split_cells(line, self.header.delimiter)
        return self.rows + 1 == self.stan.length and sum(map(bool, cells)) == len(self.header.names)

    def read(self, text: str) -> Iterator[Piece]:
        """Read whole lines."""
        done = 0
        for start, end in comment_spans(text):
            yield from self._read_rows(text[done:start])
            self._read_comment(text[start:end])
            done = end
        yield from self._read_rows(text[done:])

    def _read_comment(self, comment: str) -> None:
        try:
            self.stan.read(comment, self.rows)
        except ValueError as error:
            raise InputError(f"{self.path}, line {self.line}: {error}") from None
        self.line += 1

    def _read_rows(self, text: str) -> Iterator[Piece]:
        try:
            table, lines, self.line = self._cells.parse(text, self.line)
        except BadLine as error:
            # The rows above it are still given, so that what is read does not depend on where blocks end.
            yield from self._read_rows("\n".join(text.split("\n")[: error.line - self.line]))
            raise
        if not len(table):
            return
        if self.columns.chain is None:
            yield self._piece(0, table, lines)
            return
        codes, chains = table[:, self.columns.chain].astype(int), list(self._codes)
        for code in dict.fromkeys(codes.tolist()):
            rows = np.flatnonzero(codes == code)
            yield self._piece(chains[code], table[rows], lines[rows])

    def _chain_code(self, cell: str) -> int:
        """Return the place of a chain's id, which may be text, among those seen."""
        chain: ChainId = cell.strip()
        if (number := to_number(cell)) is not None:
            if not number.is_integer():
                raise ValueError("which names no chain: give each row a whole number or a name")
            chain = int(number)
        if chain not in self._codes and len(self._codes) == limits.CHAINS_IN_A_RUN:
            raise ValueError(f"which is one more than the {limits.CHAINS_IN_A_RUN:,} chains a run may have")
        return self._codes.setdefault(chain, len(self._codes))

    def _piece(self, chain: ChainId, table: Array, lines: Array) -> Piece:
        columns, start = self.columns, self.counts.get(chain, 0)
        if columns.warmup is None:
            warmup = np.arange(start, start + len(table)) < self.stan.warmup_rows
        else:
            warmup = table[:, columns.warmup] > 0
        if columns.counter is not None:
            self._check_order(chain, columns.counter, table[:, columns.counter], warmup, lines)
        logp, flags = sampler_columns(
            len(table),
            None if columns.logp is None else table[:, columns.logp],
            warmup,
            columns.diverging is not None and table[:, columns.diverging] > 0,
        )
        self.counts[chain] = start + len(table)
        stats = {name: table[:, column] for name, column in columns.stats.items()}
        return Chunk(chain, start, columns.variables.values(table), logp, flags), stats

    def _check_order(self, chain: ChainId, column: int, steps: Array, warmup: Array, lines: Array) -> None:
        """A chain's iterations must rise, though they may be counted afresh after warm-up."""
        step, was_warmup = self._latest.get(chain, (-np.inf, False))
        before = np.append(step, steps[:-1])
        wrong = (steps <= before) & (warmup >= np.append(was_warmup, warmup[:-1]))
        if wrong.any():
            row, name = wrong.argmax(), self.header.names[column] or "the row number"
            raise InputError(
                f"{self.path}, line {lines[row]}: {name} goes from {before[row]:.15g} to {steps[row]:.15g}: "
                "give one row a draw, in order, and a chain column if there are several chains"
            )
        self._latest[chain] = steps[-1], warmup[-1]
