"""What each column of a table is for: the chain, the iteration, the sampler's figures, or a variable."""

import re
from collections import Counter
from pathlib import Path

from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import to_number
from streamrelabel.formats.read.header import Header
from streamrelabel.formats.read.names import Variables, split_name

_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|row\.?names?")
_COUNTERS = (".iteration", "iter__", ".draw", "draw__")
# A model's own variable could have one of these names, so they count only where a counter would stand.
_FIRST_COLUMN_COUNTERS = ("sample", "state", "gen", "generation", "step", "index")
_LOG_DENSITIES = ("logp", "lp", "log_prob", "log_posterior", "posterior")
_WORD_OR_TIME = re.compile(r"[^\W\d]|\d+[-/:]\d+[-/:]\d+")


class Columns:
    """The roles of a header's columns, as positions. A role that no column has is None."""

    def __init__(self, path: Path, header: Header, from_stan: bool) -> None:
        self._header = header
        self._free = dict(enumerate(header.names))
        self._plain_names = not from_stan  # in Stan's own files, only names that end in __ are reserved
        row_names = self._take_row_names()
        self.chain = self._take((".chain", "chain__"), ("chain", "chain_id"))
        self.counter = self._take_counter(row_names)
        self.warmup = self._take(("warmup__",), ("warmup",))
        self.logp = self._take(("lp__", "logp__"))
        if self.logp is None:
            self.logp = self._find((), _LOG_DENSITIES)
        self.diverging = self._find(
            ("divergent__", "diverging__", "n_divergent__"), ("diverging", "divergent")
        )
        #: The names of the columns of text, which are left out.
        self.texts = {column: self._free.pop(column) for column in list(self._free) if self._is_text(column)}
        self.unread = [column for column in (*row_names, *self.texts) if column != self.counter]
        self.stats = self._take_stats()
        self._check(path)
        self.variables = Variables(self._free)

    def _find(self, reserved: tuple[str, ...], plain: tuple[str, ...] = ()) -> int | None:
        places = {name.lower(): column for column, name in reversed(self._free.items())}
        return next((places[name] for name in reserved + plain * self._plain_names if name in places), None)

    def _take(self, reserved: tuple[str, ...], plain: tuple[str, ...] = ()) -> int | None:
        if (column := self._find(reserved, plain)) is not None:
            del self._free[column]
        return column

    def _cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self._header.rows]

    def _counts(self, column: int) -> bool:
        """Whether a column starts as a counter does, with whole numbers that rise."""
        numbers = [to_number(cell) for cell in self._cells(column)[:3]]
        whole = [number for number in numbers if number is not None and number.is_integer()]
        return numbers == sorted(set(whole))

    def _take_row_names(self) -> list[int]:
        """Take the columns of row names, and those with neither a name nor values."""
        columns = [
            column
            for column, name in self._free.items()
            if (_ROW_NAMES.fullmatch(name) and (name or not column or not any(self._cells(column))))
            or (name == "X" and column < 2 and self._cells(column)[0] in ("0", "1") and self._counts(column))
        ]
        for column in columns:
            del self._free[column]
        return columns

    def _take_counter(self, row_names: list[int]) -> int | None:
        counters = [column for name in _COUNTERS if (column := self._take((name,))) is not None]
        if counters:
            return counters[0]
        if (column := self._take((), ("draw", "iteration", "iter"))) is not None:
            return column
        column = self._find((), _FIRST_COLUMN_COUNTERS)
        if column is not None and column in (min(self._free), max(self._free)) and self._counts(column):
            del self._free[column]
            return column
        # Row numbers that start again are the only sign of chains stacked without a chain column.
        return 0 if self.chain is None and 0 in row_names and self._counts(0) else None

    def _is_text(self, column: int) -> bool:
        if split_name(self._free[column])[1] or column in (self.logp, self.diverging):
            return False
        cells = [cell for cell in self._cells(column) if cell and cell != "NA"]
        return bool(cells) and all(_WORD_OR_TIME.match(cell) and to_number(cell) is None for cell in cells)

    def _take_stats(self) -> dict[str, int]:
        stats = {name: column for column, name in self._free.items() if split_name(name)[0].endswith("__")}
        self._free = {column: name for column, name in self._free.items() if name not in stats}
        return stats

    def _check(self, path: Path) -> None:
        where = f"{path}, line {self._header.line}"
        if unnamed := [column for column, name in self._free.items() if not name]:
            raise InputError(f"{where}: column {unnamed[0] + 1} has values but no name: name it or delete it")
        if twice := [name for name, count in Counter(self._free.values()).items() if count > 1]:
            raise InputError(f"{where}: two columns are named {twice[0]}: rename or delete one")
        if not self._free:
            raise InputError(f"{where}: no column holds a variable of the model")
