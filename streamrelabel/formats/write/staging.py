"""Draws sorted by chain on disk, so that a writer knows every length before it starts."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import WARMUP, Array, ChainId, Choice, Chunk, Values
from streamrelabel.layout.layout import Layout

_HELD_BYTES = 4 * 2**20
_READ_BYTES = 2**20
# Columns that the flags restate, or in which a file of ours tells of an earlier relabelling.
_SUPERSEDED = re.compile(
    r"(divergent|diverging|provisional|flagged|margin"
    r"|(permutation(_.)?|sign|rotation|scale|origin|turns|absent|padding|replaced)(_[0-9]+)+)__"
)


class Rows(NamedTuple):
    """Draws of one chain, read back. Every array has a leading draw axis."""

    position: Array  #: in the chain, from 0 and counting warm-up
    logp: Array
    flags: Array
    margin: Array
    permutation: Array
    values: dict[str, Array]
    stats: dict[str, Array]
    parts: dict[str, Array]


class StagedDraws:
    """Draws sorted on disk by chain, with each chain's warm-up apart from its other draws."""

    def __init__(self, folder: Path, layout: Layout, discard: int = 0) -> None:
        self.schema = layout.schema
        #: The first chunk decides which sampler columns there are.
        self.stats: Mapping[str, np.dtype] = {}
        #: The variables of floats that have held only whole numbers.
        self.whole = {name for name, each in self.schema.items() if each.dtype.kind == "f" and each.size}
        self._layout, self._discard = layout, discard
        parts = layout.parts(layout.identity(1))
        self._parts = {name: (part.dtype, part.shape[1:]) for name, part in parts.items()}
        self._folder = folder
        self._record = self._describe_record()
        self._files: dict[tuple[ChainId, bool], Path] = {}
        self._counts: Counter[tuple[ChainId, bool]] = Counter()
        self._held: defaultdict[Path, bytearray] = defaultdict(bytearray)
        self._held_bytes = 0

    @property
    def chains(self) -> list[ChainId]:
        """Numbered chains in order, then named ones, with ``run2`` before ``run10``."""
        return sorted({chain for chain, _ in self._files}, key=_natural_order)

    def count(self, chain: ChainId, warmup: bool) -> int:
        return self._counts[chain, warmup]

    def add(self, chunk: Chunk, choice: Choice, stats: Values) -> None:
        """Take values as they are to be written, with the sampler's other columns, each of shape (draws,).

        Discarded draws become warm-up, so that the file agrees with the report.
        """
        if not self._files:
            self.stats = {name: each.dtype for name, each in stats.items() if not _SUPERSEDED.fullmatch(name)}
            self._record = self._describe_record()
        self.whole = {name for name in self.whole if is_whole(chunk.values[name])}
        in_warmup = chunk.is_early(self._discard)
        table = self._pack(chunk, choice._replace(flags=choice.flags | in_warmup * np.uint8(WARMUP)), stats)
        for warmup, part in ((True, table[in_warmup]), (False, table[~in_warmup])):
            if len(part):
                key = (chunk.chain, warmup)
                if key not in self._files:
                    self._files[key] = self._folder / f"{len(self._files)}.bin"
                self._held[self._files[key]] += part.tobytes()
                self._counts[key] += len(part)
        self._held_bytes += table.nbytes
        if self._held_bytes > _HELD_BYTES:
            self._flush()

    def read(self, chain: ChainId, warmup: bool, megabytes: int = 1) -> Iterator[Rows]:
        self._flush()
        if (chain, warmup) not in self._files:
            return
        size = self._record.itemsize
        with self._files[chain, warmup].open("rb") as file:
            while packed := file.read(max(megabytes * _READ_BYTES // size, 1) * size):
                yield self._split(np.frombuffer(packed, self._record))

    def no_rows(self) -> Rows:
        """Return rows of length 0, which show each column's type and shape."""
        return self._split(np.empty(0, self._record))

    def _describe_record(self) -> np.dtype:
        formats: list[Any] = ["i8", "f8", "u1", "f4", ("i2", (self._layout.k,))]
        formats += [*((each.dtype, each.shape) for each in self.schema.values()), *self.stats.values()]
        formats += self._parts.values()
        return np.dtype([(f"f{number}", each) for number, each in enumerate(formats)])

    def _pack(self, chunk: Chunk, choice: Choice, stats: Values) -> Array:
        table = np.empty(len(chunk.logp), self._record)
        rows = self._split(table)
        rows.position[:] = np.arange(chunk.start, chunk.start + len(table))
        rows.logp[:] = chunk.logp
        rows.permutation[:], rows.margin[:], rows.flags[:] = choice.permutation, choice.margin, choice.flags
        for name, part in self._layout.parts(choice).items():
            rows.parts[name][...] = part
        for name, column in rows.values.items():
            column[...] = chunk.values[name]
        for name, column in rows.stats.items():
            column[:] = stats.get(name, np.nan if column.dtype.kind == "f" else 0)
        return table

    def _split(self, table: Array) -> Rows:
        fields = (table[each] for each in self._record.names or ())
        position, logp, flags, margin, permutation = itertools.islice(fields, 5)
        values, stats, parts = (
            {name: next(fields) for name in each} for each in (self.schema, self.stats, self._parts)
        )
        return Rows(position, logp, flags, margin, permutation, values, stats, parts)

    def _flush(self) -> None:
        # Files are opened one at a time: a run may have more chains than a process has descriptors.
        for path, packed in self._held.items():
            with path.open("ab") as file:
                file.write(packed)
        self._held.clear()
        self._held_bytes = 0


def is_whole(array: Array) -> bool:
    """Whether an array holds only whole numbers that fit Stan's integers."""
    return bool((np.abs(array) < np.float64(2**31)).all() and (array == np.rint(array)).all())


def _natural_order(chain: ChainId) -> tuple[bool, int | str]:
    if isinstance(chain, str):
        return True, re.sub("[0-9]+", lambda digits: digits[0].zfill(20), chain) + "\0" + chain
    return False, chain
