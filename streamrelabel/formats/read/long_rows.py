"""The rows of a long table: which draw each belongs to, and which columns tell a draw's rows apart."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import Readers, to_number
from streamrelabel.formats.read.header import unguarded
from streamrelabel.formats.read.iterations import Iterations
from streamrelabel.formats.read.wide import RowBlock, WideTable

_NAMES = re.compile(r"\.?(param(eter)?s?|variables?|var|name|term|key)", re.IGNORECASE)
_VALUES = re.compile(r"\.?values?", re.IGNORECASE)
# Chains stacked under such a column would otherwise pass for components.
_CHAINS = re.compile(r"\.?(run|rep|replicate|walker|sim|seed|.*chain.*|L1)", re.IGNORECASE)
_DRAWS_COMPARED = 20
_ALIKE = 0.9  # of those draws, so that one mistyped name does not hide a key


class Rows(Protocol):
    """A table, and its rows as numbers."""

    @property
    def table(self) -> WideTable: ...

    def blocks(self, readers: Readers, unread: Iterable[int]) -> Iterator[RowBlock]: ...


def could_be_long(table: WideTable) -> bool:
    """A long table numbers its iterations, and has no arrays in its header."""
    columns = table.columns
    if columns.iteration is None or len(table.sets) > 1 or columns.warmup is not None:
        return False
    return not any(each.ndim for each in columns.variables.columns.values())


def has_names_and_values(table: WideTable) -> bool:
    return any(map(_NAMES.fullmatch, table.columns.texts.values())) and any(
        map(_VALUES.fullmatch, table.header.names)
    )


def repeats_draws(source: Rows) -> bool:
    """Whether an iteration comes again before each column that could be an index has changed."""
    table = source.table
    columns = table.columns
    if columns.iteration is None or not could_be_long(table):
        return False
    texts = _Texts(source)
    scalars = [int(each) for each in columns.variables.columns.values()]
    steady = {*texts.codes, *filter(columns.holds_whole_numbers, scalars)}
    if steady and table.header.is_empty(columns.iteration):
        return True  # and `LongRows` says what is missing
    chains: dict[float, Iterations] = defaultdict(Iterations)
    first = None
    for numbers, _ in source.blocks({**table.readers, **texts.readers}, texts.unread):
        codes = np.zeros(len(numbers)) if columns.chain is None else numbers[:, columns.chain]
        for code in np.unique(codes).tolist():
            iterations = numbers[codes == code, columns.iteration]
            if chains[code].add(iterations, np.zeros(len(iterations), bool)):
                return True
        if len(numbers):
            first = np.nan_to_num(numbers[0]) if first is None else first
            steady = {each for each in steady if (np.nan_to_num(numbers[:, each]) == first[each]).all()}
            if not steady:
                break
    return False


class _Texts:
    """Reads the cells of each column of text as their places among that column's distinct cells."""

    def __init__(self, source: Rows) -> None:
        table = source.table
        self.codes: dict[int, dict[str, int]] = {column: {} for column in table.columns.words()}
        self.readers = {column: self._reader(codes) for column, codes in self.codes.items()}
        self.unread = [column for column in table.unread if column not in self.codes]

    @staticmethod
    def _reader(codes: dict[str, int]) -> Callable[[str], float]:
        return lambda cell: math.nan if cell in ("", "NA") else codes.setdefault(unguarded(cell), len(codes))


class LongRows:
    """A whole table in memory, a column at a time. `keys` is empty if it is not long after all."""

    def __init__(self, source: Rows) -> None:
        self.table = table = source.table
        texts = _Texts(source)
        parts: dict[int, list[Array]] = {
            column: [] for column in range(len(table.header.names)) if column not in texts.unread
        }
        lines = []
        for block in source.blocks({**table.readers, **texts.readers}, texts.unread):
            lines.append(block.lines.copy())
            for column, each in parts.items():
                each.append(block.numbers[:, column].copy())
        self.lines = np.concatenate(lines)
        self.columns = {column: np.concatenate(parts.pop(column)) for column in list(parts)}
        #: The cells that the numbers in each column of text stand for.
        self.texts = {column: list(codes) for column, codes in texts.codes.items()}
        self._restore_numbers()
        #: The draw of each row, and the chain and iteration of each draw.
        self.draws, self.chains, self.iterations = self._number_draws()
        #: The columns that tell a draw's rows apart.
        self.keys = self._find_keys()
        #: The columns of the draws' values.
        self.values = [each for each in self._others() if each not in self.keys and each not in self.texts]
        if self.keys:
            self._leave_out_empty_values()
        #: The key that names a variable, and the column of that variable's values.
        self.named = self._find_named()
        self.keys = sorted({*self.keys, *self.named[:1]}) if self.keys and self.values else []

    def _restore_numbers(self) -> None:
        """A column that only started with missing values was read as text, in case it held any."""
        for column, cells in list(self.texts.items()):
            if None not in (numbers := list(map(to_number, cells))):
                codes = np.nan_to_num(self.columns[column], nan=-1).astype(int)
                self.columns[column] = np.array([*numbers, np.nan])[codes]
                del self.texts[column]

    def _leave_out_empty_values(self) -> None:
        empty = [column for column in self.values if np.isnan(self.columns[column]).all()]
        names = ", ".join(self.table.header.names[column] for column in empty)
        self.values = [column for column in self.values if column not in empty]
        if empty and not self.values:
            raise InputError(f"{self.table.path} has no values, as its column {names} is empty: fill it in")
        if empty:
            self.table.warn(f"has empty columns, which are not read: {names}")

    def _others(self) -> list[int]:
        columns = self.table.columns
        taken = (columns.chain, columns.iteration, *columns.row_numbers)
        return [column for column in self.columns if column not in taken]

    def _number_draws(self) -> tuple[Array, Array, Array]:
        columns = self.table.columns
        assert columns.iteration is not None
        if (missing := np.isnan(self.columns[columns.iteration])).any():
            where = self.table.header.where(self.table.path, self.lines[missing.argmax()])
            raise InputError(f"{where}: {self.table.header.names[columns.iteration]} is missing: fill it in")
        iterations, places = factorise(self.columns.pop(columns.iteration))
        if columns.chain is not None:
            places += self.columns.pop(columns.chain).astype(np.int64) * len(iterations)
        pairs, draws = factorise(places)
        ids = np.array(list(self.table.codes) or [0], object)
        return draws, ids[pairs // len(iterations)], iterations[pairs % len(iterations)]

    def _find_keys(self) -> list[int]:
        """Keys hold the same values in every draw, and none of them can be spared."""
        sizes = np.bincount(self.draws)
        if (usual := np.bincount(sizes).argmax()) < 2:
            return []
        typical = np.flatnonzero(sizes == usual)
        compared = typical[:: len(typical) // _DRAWS_COMPARED + 1]
        rows: Array = np.flatnonzero(np.isin(self.draws, compared))
        rows = rows[np.argsort(self.draws[rows], kind="stable")].reshape(len(compared), usual)
        samples = {
            column: np.nan_to_num(self.columns[column][rows], nan=-np.inf)
            for column in self._others()
            if not _CHAINS.fullmatch(self.table.header.names[column])
        }
        model = len(compared) // 2
        alike = {
            column: (np.sort(each) == np.sort(each[model])).all(axis=1) for column, each in samples.items()
        }
        keys = [column for column in samples if alike[column].mean() > _ALIKE]

        def suffice(columns: list[int]) -> bool:
            return len(set(zip(*(samples[each][model].tolist() for each in columns), strict=True))) == usual

        if not suffice(keys):
            return []
        for column in sorted(keys, key=lambda each: self._rank_as_key(each, samples[each][model])):
            if suffice(rest := [each for each in keys if each != column]):
                keys = rest
        return keys

    def _rank_as_key(self, column: int, sample: Array) -> tuple[bool, bool, int]:
        """Columns of names, of words or that count make the best keys, and then those on the left."""
        levels = np.unique(sample[np.isfinite(sample)])
        counts = bool(len(levels) and levels[0] in (0, 1) and (np.diff(levels) == 1).all())
        return (
            bool(_NAMES.fullmatch(self.table.header.names[column])),
            counts or column in self.texts,
            -column,
        )

    def _find_named(self) -> tuple[int, ...]:
        names = self.table.header.names
        values = [column for column in self.values if _VALUES.fullmatch(names[column])]
        keys = [column for column in self.texts if _NAMES.fullmatch(names[column])]
        keys.sort(key=lambda column: not re.search("(?i)var|param", names[column]))  # a term may be an index
        if values and not keys:
            keys = [column for column in self.keys if column in self.texts]
        values = values or self.values * (len(self.values) == 1)
        return (keys[0], values[0]) if keys and values else ()


def factorise(array: Array) -> tuple[Array, Array]:
    """Return the distinct values in order, with NaN last, and the place of each element among them."""
    levels = np.unique(array)
    return levels, np.searchsorted(levels, array)
