"""A table with a row for each draw, as chunks of draws. Its rows may come from text or from anywhere."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, ChainId, Chunk, sampler_columns
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.cells import Readers, to_number
from streamrelabel.formats.read.columns import R_STEM, Columns
from streamrelabel.formats.read.header import Header, unguarded
from streamrelabel.formats.read.iterations import Iterations
from streamrelabel.formats.read.reading import AS_IT_IS, Reading
from streamrelabel.formats.read.renaming import renamed
from streamrelabel.formats.read.side_by_side import split_chains
from streamrelabel.layout.naming import Naming


class RowBlock(NamedTuple):
    """Successive rows of a table."""

    numbers: Array  #: float64 (rows, columns)
    lines: Array  #: the number of each row's line


class Piece(NamedTuple):
    """The draws of one chain in a block of rows."""

    chunk: Chunk
    stats: dict[str, Array]  #: the sampler's other columns
    columns: Columns
    lines: Array  #: the line of each draw
    block_start: int  #: the block's first line


def _sets(path: Path, header: Header, reading: Reading, from_stan: bool) -> dict[int, Columns]:
    stems = tuple(reading.vectors or [R_STEM])
    if len(header.names) > limits.VARIABLES:  # scalars are counted now, as they take long to sort out
        scalars = sum(name.isidentifier() and not name.startswith(stems) for name in set(header.names))
        if scalars > limits.VARIABLES and "chain" not in "".join(header.names[-9:]).lower():
            raise InputError(
                f"{path} has {scalars:,} variables, over the limit of {limits.VARIABLES:,}: "
                "leave some out, or gather them into arrays with --columns"
            )
    chains = (not from_stan and split_chains(header.names)) or {0: dict(enumerate(header.names))}
    return {chain: Columns(path, header, names, from_stan, reading) for chain, names in chains.items()}


class WideTable:
    """Takes blocks of rows in order. `readers` and `unread` say how to parse them."""

    def __init__(
        self,
        path: Path,
        header: Header,
        reading: Reading = AS_IT_IS,
        *,
        from_stan: bool = False,
        like: "WideTable | None" = None,
    ) -> None:
        """A table `like` this one, from an earlier pass, saves working out the columns again."""
        self.path = path
        self.header: Header = like.header if like else renamed(path, header, reading, from_stan)
        #: The columns of each chain where chains stand side by side, and else of all, as chain 0.
        self.sets: dict[int, Columns] = like.sets if like else _sets(path, self.header, reading, from_stan)
        self.columns = next(iter(self.sets.values()))
        self.counts_from_one = from_stan or self.columns.variables.counts_from_one
        self.counts: dict[ChainId, int] = {}  #: the draws read of each chain
        self.iterations: dict[ChainId, Iterations] = defaultdict(Iterations)
        self.codes: dict[ChainId, int] = {}  #: what stands for each chain's id in the chain column
        self.readers: Readers = {
            each.chain: self._chain_code for each in self.sets.values() if each.chain is not None
        }
        self.unread = sorted({column for each in self.sets.values() for column in each.unread})
        for other in self.sets.values():
            if difference := self.columns.variables.schema.difference(other.variables.schema):
                raise InputError(f"{path} has chains side by side whose columns differ: {difference}")

    @property
    def rows(self) -> int:
        return sum(self.counts.values())

    @property
    def naming(self) -> Naming:
        """The columns and, as far as the rows so far show it, how iterations are numbered."""
        naming, iterations = self.columns.naming(), next(iter(self.iterations.values()), Iterations())
        if iterations.first is not None and math.isfinite(iterations.first):
            naming |= Naming(first_iteration=iterations.first, iteration_step=iterations.step)
        return naming

    def gaps(self, chain: ChainId) -> int:
        """Return how many rows the iteration column shows to be missing from a chain so far."""
        return 0 if self.columns.iteration is None else self.iterations[chain].missing

    def difference(self, other: "WideTable") -> str | None:
        """Say how another table's columns depart from this one's, if they do."""
        if difference := self.columns.variables.schema.difference(other.columns.variables.schema):
            return difference
        if self.columns.axes != other.columns.axes:
            return "the words in their brackets differ, or are in another order"
        ours, theirs = ({name.lower() for name in each.columns.stats} for each in (self, other))
        return next(
            (f"{name} is {'missing' if name in ours else 'new'}" for name in sorted(ours ^ theirs)), None
        )

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.path} {message}", StreamWarning, stacklevel=1)

    def pieces(self, block: RowBlock, warmup_rows: int = 0) -> Iterator[Piece]:
        """Without a warm-up column, each chain's first `warmup_rows` are its warm-up."""
        if len(block.lines) and not self.counts:
            self._tell_how_it_is_read()
        for chain, columns, rows in self._chains_in(block.numbers):
            if len(lines := block.lines[rows]):
                chunk, stats = self._chunk(chain, columns, RowBlock(block.numbers[rows], lines), warmup_rows)
                yield Piece(chunk, stats, columns, lines, int(block.lines[0]))

    def _tell_how_it_is_read(self) -> None:
        if name := self.columns.unnamed:
            self.warn(
                f"has columns without names, which are read as one vector, {name}: --columns names them"
            )
        if self.columns.texts:
            self.warn(f"has columns of text, which are not read: {', '.join(self.columns.texts.values())}")
        if len(self.sets) > 1 and "chain" not in "".join(self.header.names).lower():
            self.warn(f"repeats its names {len(self.sets)} times, and is read as so many chains side by side")

    def _chains_in(self, numbers: Array) -> Iterator[tuple[ChainId, Columns, Array | slice]]:
        """Yield each chain that a block holds, with its columns and its rows."""
        if len(self.sets) > 1:
            for chain, columns in self.sets.items():
                own = np.concatenate([each.ravel() for each in columns.variables.columns.values()])
                is_blank = np.isnan(numbers[:, own]).all(axis=1)  # as at the end of a shorter chain
                yield chain, columns, np.flatnonzero(~is_blank)
        elif self.columns.chain is None:
            yield 0, self.columns, slice(None)
        else:
            codes, chains = numbers[:, self.columns.chain].astype(int), list(self.codes)
            for code in dict.fromkeys(codes.tolist()):
                yield chains[code], self.columns, np.flatnonzero(codes == code)

    def _chain_code(self, cell: str) -> int:
        """Return the place of a chain's id, which may be text, among those seen."""
        chain: ChainId = unguarded(cell.strip())
        if (number := to_number(cell)) is not None:
            if not (number.is_integer() and abs(number) <= 2**53):
                raise ValueError("which names no chain: give each row a whole number or a name")
            chain = int(number)
        if chain not in self.codes and len(self.codes) == limits.CHAINS_IN_A_RUN:
            raise ValueError(f"which is one more than the {limits.CHAINS_IN_A_RUN:,} chains a run may have")
        return self.codes.setdefault(chain, len(self.codes))

    def _chunk(
        self, chain: ChainId, columns: Columns, block: RowBlock, warmup_rows: int
    ) -> tuple[Chunk, dict[str, Array]]:
        table, start = block.numbers, self.counts.get(chain, 0)
        if columns.warmup is None:
            warmup = np.arange(start, start + len(table)) < warmup_rows
        else:
            warmup = table[:, columns.warmup] > 0
        if columns.counter is not None:
            self._check_order(chain, columns.counter, block, warmup)
        logp, flags = sampler_columns(
            len(table),
            None if columns.logp is None else table[:, columns.logp],
            warmup,
            columns.diverging is not None and table[:, columns.diverging] > 0,
        )
        self.counts[chain] = start + len(table)
        stats = {name: table[:, column] for name, column in columns.stats.items()}
        return Chunk(chain, start, columns.variables.values(table), logp, flags), stats

    def _check_order(self, chain: ChainId, column: int, block: RowBlock, warmup: Array) -> None:
        if fault := self.iterations[chain].add(block.numbers[:, column], warmup):
            row, before = fault
            empty = [name for at, name in enumerate(self.header.names) if name and self.header.is_empty(at)]
            cause = f"its column {empty[0]} is empty, so fill that in, or else " if empty else ""
            raise InputError(
                f"{self.header.where(self.path, block.lines[row])}: "
                f"{self.header.names[column] or 'the row number'} goes from {before:.15g} to "
                f"{block.numbers[row, column]:.15g}: "
                f"{cause}give one row a draw, in order, a chain column if there are several chains, "
                "and in a long table a column of names or indices"
            )
