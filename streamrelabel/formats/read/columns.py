"""What each column of a table is for: the chain, the iteration, the sampler's figures, or a variable."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from streamrelabel.errors import InputError
from streamrelabel.formats.read import spellings
from streamrelabel.formats.read.cells import to_number
from streamrelabel.formats.read.header import Header
from streamrelabel.formats.read.names import Variables, split_name
from streamrelabel.formats.read.reading import AS_IT_IS, Reading
from streamrelabel.layout.naming import Naming, Role

R_STEM = "V"  #: R names the columns of a bare matrix V1, V2 and so on
_NUMBER_OF = r"s?([._ ]?(id|no|nr|num|number|index|idx))?"
CHAIN = re.compile(f"chain{_NUMBER_OF}", re.IGNORECASE)
ITERATION = re.compile(f"draw|(iter|iteration){_NUMBER_OF}|draw[._ ](id|number|index)", re.IGNORECASE)
_RUN = re.compile(f"(run|rep|replicate|walker){_NUMBER_OF}", re.IGNORECASE)
_ELEMENT = re.compile(r"[0-9]\]$|[0-9]{3}")  # no name with a role ends so
_ROW_NAMES = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|row\.?names?|__index_level_0__")
_COUNTERS = (".iteration", "iter__", ".draw", "draw__")
# A model's own variable could have one of these names, so they count only where a counter would stand.
_FIRST_COLUMN_COUNTERS = ("sample", "state", "gen", "generation", "step", "index")
_LOG_DENSITIES = ("logp", "lp", "log_prob", "log_posterior", "posterior")
_WORD_OR_TIME = re.compile(r"[-+]?[^\W\d]|[=@'(]|\d+[-/:]\d+[-/:]\d+")


class Columns:
    """The roles of one chain's columns, as positions in the header. A role that no column has is None.

    Columns of whole numbers named like ``z1``, ``z2`` form one vector, if the options name their stem.
    So do columns that have numbers for names.
    """

    def __init__(
        self,
        path: Path,
        header: Header,
        names: Mapping[int, str],
        from_stan: bool,
        reading: Reading = AS_IT_IS,
    ) -> None:
        self._header = header
        self._names = names
        self._free, self.axes = dict(names), Naming()
        if not from_stan:
            self._free, of_tuples = spellings.from_arviz(names)
            self._free, of_words = spellings.from_words(spellings.from_mplus(self._free))
            self._free, self.axes = spellings.from_turing(self._free), of_tuples or of_words
        #: The columns that are not parsed.
        self.unread = [column for column in names if column not in self._free]
        self._plain_names = not from_stan  # in Stan's own files, only names that end in __ are reserved
        self._scalars = [column for column, name in self._free.items() if not _ELEMENT.search(name[-3:])]
        self.chain: int | None = None
        row_names = self._take_row_names()
        #: The columns that only number the rows or the draws of all chains.
        self.row_numbers = [column for column in row_names if any(header.cells(column))]
        self.chain = self._take_chain()
        self.iteration = self._take_iteration()
        #: The column that must rise in each chain. Row numbers that start again show stacked chains.
        self.counter = self.iteration
        if self.iteration is None and self.chain is None and 0 in row_names and self._counts(0):
            self.counter = 0
        self.warmup = self._take(("warmup__",), ("warmup",))
        self.logp = self._take(("lp__", "logp__"))
        if self.logp is None:
            self.logp = self._find((), _LOG_DENSITIES)
        self.diverging = self._find(
            ("divergent__", "diverging__", "n_divergent__"), ("diverging", "divergent")
        )
        #: The names of the columns of text, which are left out.
        self.texts = {column: self._free.pop(column) for column in list(self._free) if self._is_text(column)}
        self.unread += [column for column in (*row_names, *self.texts) if column != self.counter]
        self.stats = self._take_stats()
        self._check(path)
        #: The name given to the columns that have numbers for names.
        self.unnamed = self._gather(reading)
        self.variables = Variables(self._free)

    def naming(self) -> Naming:
        """Describe the columns, so that they can be written again from the variables alone."""
        roles: dict[int | None, Role] = dict.fromkeys(self.row_numbers, "row")
        roles |= {self.chain: "chain", self.iteration: "iteration", self.warmup: "warmup"}
        roles |= {self.logp: "logp", self.diverging: "diverging"}
        roles |= dict.fromkeys(self._free, "variable")
        place = {column: number for number, column in enumerate(self._names)}
        return self.axes | Naming(
            columns=list(self._names.values()),
            roles=[roles.get(column, "other") for column in self._names],
            places={
                name: [place[column] for column in columns.ravel().tolist()]
                for name, columns in self.variables.columns.items()
            },
        )

    def holds_whole_numbers(self, column: int) -> bool:
        """Whether a column starts with nothing but whole numbers and missing values."""
        numbers = map(to_number, self._header.cells(column))
        return all(number is not None and (number.is_integer() or math.isnan(number)) for number in numbers)

    def words(self) -> list[int]:
        """Return the columns that start without a number: with any text, or with missing values."""
        scalars = [int(each) for each in self.variables.columns.values() if not each.ndim]
        starts = {column: list(map(to_number, self._header.cells(column))) for column in scalars}
        return [*self.texts] + [
            column
            for column, numbers in starts.items()
            if all(number is None or math.isnan(number) for number in numbers)
        ]

    def _gather(self, reading: Reading) -> str | None:
        for stem in reading.vectors or [R_STEM]:
            numbers = spellings.numbered(self._free, stem)
            if numbers and all(map(self.holds_whole_numbers, numbers)):
                # Only R's own V1, V2 show that labels count from 1.
                self._name(numbers, stem, first=None if stem == R_STEM else 0)
        numbers = spellings.numbered(self._free, "")
        if len(numbers) < 2 or any(name.startswith("{") for name in reading.vectors):
            return None
        taken = {split_name(name)[0] for name in self._free.values()}
        name = reading.name_for(all(map(self.holds_whole_numbers, numbers)), taken)
        self._name(numbers, name, first=0)
        return name

    def _name(self, numbers: Mapping[int, int], stem: str, first: int | None) -> None:
        shift = 0 if first is None else first - min(numbers.values())
        self._free |= {column: f"{stem}[{number + shift}]" for column, number in numbers.items()}

    def _named_like(self, pattern: re.Pattern[str]) -> list[int]:
        """Return the columns that match, those with the shortest names first."""
        free = (column for column in self._scalars if self._plain_names and column in self._free)
        found = [column for column in free if pattern.fullmatch(self._free[column])]
        return sorted(found, key=lambda column: len(self._free[column]))

    def _take_chain(self) -> int | None:
        """A column named for runs or walkers gives the chains, unless it is a value or counts the rows."""
        if (column := self._take((".chain", "chain__"))) is not None:
            return column
        has_counter = self._named_like(ITERATION) or self._find(_COUNTERS, _FIRST_COLUMN_COUNTERS) is not None
        runs = [
            column
            for column in self._named_like(_RUN)
            if all(self._header.cells(column)) and "NA" not in self._header.cells(column)
            if self.holds_whole_numbers(column) or self._is_words(column)
            if has_counter or len(set(self._header.cells(column))) <= max(len(self._header.rows) // 2, 2)
        ]
        if (column := next(iter(self._named_like(CHAIN) + runs), None)) is not None:
            del self._free[column]
        return column

    def _find(self, reserved: tuple[str, ...], plain: tuple[str, ...] = ()) -> int | None:
        places = {self._free[each].lower(): each for each in reversed(self._scalars) if each in self._free}
        return next((places[name] for name in reserved + plain * self._plain_names if name in places), None)

    def _take(self, reserved: tuple[str, ...], plain: tuple[str, ...] = ()) -> int | None:
        if (column := self._find(reserved, plain)) is not None:
            del self._free[column]
        return column

    def _counts(self, column: int) -> bool:
        """Whether a column starts as a counter does, with whole numbers that rise in the first chain."""
        cells = self._header.cells(column)
        if self.chain is not None:
            chains = self._header.cells(self.chain)
            cells = [cell for cell, chain in zip(cells, chains, strict=True) if chain == chains[0]]
        numbers = [to_number(cell) for cell in cells[:3]]
        whole = [number for number in numbers if number is not None and number.is_integer()]
        return numbers == sorted(set(whole))

    def _take_row_names(self) -> list[int]:
        """Take the columns of row names, those with neither a name nor values, and tidybayes' empty ones."""
        columns = [
            column
            for column, name in self._free.items()
            if (_ROW_NAMES.fullmatch(name) and (name or not column or not any(self._header.cells(column))))
            or (name in (".chain", ".iteration") and self._header.is_empty(column))
            or (
                name == "X"
                and column < 2
                and self._header.cells(column)[0] in ("0", "1")
                and self._counts(column)
            )
        ]
        for column in columns:
            del self._free[column]
        return columns

    def _take_iteration(self) -> int | None:
        counters = [column for name in _COUNTERS if (column := self._take((name,))) is not None]
        if counters:
            self.row_numbers += counters[1:]
            return counters[0]
        if named := self._named_like(ITERATION):
            column = next((each for each in named if self._free[each].lower() == "draw"), named[0])
            del self._free[column]
            return column
        first = self._find((), _FIRST_COLUMN_COUNTERS)
        if first is not None and first in (min(self._free), max(self._free)) and self._counts(first):
            del self._free[first]
            return first
        return None

    def _is_text(self, column: int) -> bool:
        name = self._free[column]
        if column in (self.logp, self.diverging) or (name.endswith("]") and name[-2:-1].isdigit()):
            return False
        return self._is_words(column) and not split_name(name)[1]

    def _is_words(self, column: int) -> bool:
        cells = [cell for cell in self._header.cells(column) if cell and cell != "NA"]
        return bool(cells) and all(_WORD_OR_TIME.match(cell) and to_number(cell) is None for cell in cells)

    def _take_stats(self) -> dict[str, int]:
        stats = {
            name: column
            for column, name in self._free.items()
            if "__" in name and split_name(name)[0].endswith("__")
        }
        self._free = {column: name for column, name in self._free.items() if name not in stats}
        return stats

    def _check(self, path: Path) -> None:
        where = self._header.where(path, self._header.line)
        if unnamed := [column for column, name in self._free.items() if not name]:
            raise InputError(
                f"{where}: column {unnamed[0] + 1} has values but no name: name it, here or with --columns"
            )
        if twice := [name for name, count in Counter(self._free.values()).items() if count > 1]:
            raise InputError(f"{where}: two columns are named {twice[0]}: rename one, here or with --columns")
        if not self._free:
            raise InputError(f"{where}: no column holds a variable of the model")
