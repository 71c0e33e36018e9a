"""CODA output, as JAGS and BUGS write it: an index, and for each chain one long column of values."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from streamrelabel.draws import Array, Chunk, sampler_columns
from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import Cells, is_blank
from streamrelabel.formats.read.lines import Lines
from streamrelabel.formats.read.names import Variables
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.naming import Naming

INDEX_LINE = re.compile(r'\s*"?([^\W\d][^\s"]*(?:, \d+)*\]?)"?\s+(\d{1,15})\s+(\d{1,15})\s*')
INDEX_NAME = re.compile(r"(.*?)(?:index.*|\.ind)", re.IGNORECASE)
CHAIN_LINE = re.compile(r"\s*\d+\s+(?:[-+.,\d]\S*|NA)\s*")
_CELLS_IN_A_CHUNK = 2**20
_PAIR_BYTES = 16


class CodaIndex:
    """Where each column's values lie in a chain's file."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.names: list[str] = []
        self.starts: list[int] = []  #: counted from 0
        self.draws = 0
        for number, line in enumerate("".join(Lines(path, encoding).read_all()).split("\n"), 1):
            if not is_blank(line):
                self._add(line, f"{path}, line {number}")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"{path} lists a variable twice: give the index of one run")
        self.variables = Variables(dict(enumerate(self.names)))

    def _add(self, line: str, where: str) -> None:
        found = INDEX_LINE.fullmatch(line)
        if not found or not 0 < int(found[2]) <= int(found[3]):
            raise InputError(f"{where}: a CODA index needs a name, then its first and last line")
        draws = int(found[3]) - int(found[2]) + 1
        if self.names and draws != self.draws:
            raise InputError(
                f"{where}: {found[1]} has {draws} draws but {self.names[0]} has {self.draws}: "
                "monitor all variables over the same iterations, or delete this line"
            )
        self.names.append(found[1])
        self.starts.append(int(found[2]) - 1)
        self.draws = draws


class CodaSource(Source):
    """One chain. Its values are stored variable by variable, so they are turned round in a temporary file."""

    def __init__(self, index: CodaIndex, path: Path, encoding: str | None) -> None:
        self._index = index
        self._path = path
        self._encoding = encoding
        self.schema = index.variables.schema
        self.chains = [0]
        self.size = path.stat().st_size
        self.naming = Naming(
            columns=["iteration", *index.names],
            roles=["iteration"],
            places={name: (each.ravel() + 1).tolist() for name, each in index.variables.columns.items()},
        )
        self.naming["roles"] += ["variable"] * len(index.names)

    @property
    def label_base(self) -> int:
        return 1

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        index = self._index
        step = max(_CELLS_IN_A_CHUNK // len(index.names), 1)
        with tempfile.TemporaryFile() as pairs:
            self._parse_into(pairs, advance)
            for start in range(0, index.draws, step):
                table = self._read_draws(pairs, start, min(step, index.draws - start))
                yield Chunk(
                    0, start, index.variables.values(table), *sampler_columns(len(table), None, False, False)
                )

    def _parse_into(self, pairs: IO[bytes], advance: Advance) -> None:
        cells, line = Cells(self._path, ["the iteration", "the value"], " "), 1
        for text in Lines(self._path, self._encoding).read_all(advance):
            table, _, line = cells.parse(text, line)
            pairs.write(table.tobytes())
        found, needed = pairs.tell() // _PAIR_BYTES, max(self._index.starts) + self._index.draws
        if found < needed:
            raise InputError(
                f"{self._path} has {found:,} values but {self._index.path} lists {needed:,}: "
                "the file is cut short, or the index is another run's"
            )

    def _read_draws(self, pairs: IO[bytes], start: int, count: int) -> Array:
        """Return a table of shape (count, columns), having checked that its rows are single iterations."""
        index = self._index
        block = np.empty((len(index.names), count, 2))
        for column, first in zip(block, index.starts, strict=True):
            pairs.seek((first + start) * _PAIR_BYTES)
            column[:] = np.frombuffer(pairs.read(count * _PAIR_BYTES)).reshape(count, 2)
        iterations = block[:, :, 0]
        wrong = (iterations != iterations[0]) | (np.diff(iterations, prepend=-np.inf) <= 0)
        if wrong.any():
            column, row = np.argwhere(wrong)[0]
            raise InputError(
                f"{self._path}, line {index.starts[column] + start + row + 1}: iteration "
                f"{iterations[column, row]:.15g} of {index.names[column]} is out of step: "
                f"check that {index.path} is this run's, and that all variables have the same iterations"
            )
        if not start:
            first, *later = iterations[0, :2].tolist()
            self.naming |= Naming(first_iteration=first, iteration_step=later[0] - first if later else 1)
        return block[:, :, 1].T
