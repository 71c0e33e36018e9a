"""A long table that is still growing, turned into the lines of a wide one."""

import csv
import io
from collections.abc import Iterable, Iterator

from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import Cells, Readers, is_blank, number_text, split_cells, to_number
from streamrelabel.formats.read.header import COMMENT
from streamrelabel.formats.read.long_rows import LongRows, could_be_long, has_names_and_values
from streamrelabel.formats.read.pivot import Pivot
from streamrelabel.formats.read.wide import RowBlock, WideTable
from streamrelabel.layout.naming import Naming

_DRAWS_TO_SETTLE = 20  # enough to show along which indices each variable varies


def is_long(table: WideTable, ended: bool) -> bool | None:
    """Whether a table's first rows show several for one draw. None if only the next row can tell."""
    if not could_be_long(table):
        return False
    draws = [_draw_of(table, row) for row in table.header.rows]
    if has_names_and_values(table) or draws[:1] == draws[1:2] or 2 * len(set(draws)) <= len(draws):
        return True
    places = [int(each) for each in table.columns.variables.columns.values()]
    has_index = table.columns.texts or any(table.header.cells(place)[0] in ("0", "1") for place in places)
    return None if len(draws) < 2 and has_index and not ended else False


def _draw_of(table: WideTable, cells: list[str]) -> tuple[str, str]:
    chain, iteration = (
        "" if column is None or column >= len(cells) else cells[column]
        for column in (table.columns.chain, table.columns.iteration)
    )
    return chain, iteration


class Widening:
    """Gives each draw once it has all its rows. A table in another order waits for its end.

    The first draws are pivoted again with each later batch, so that the variables keep their shapes.
    """

    def __init__(self, table: WideTable) -> None:
        self.table = table
        self.naming = Naming()
        self._line = table.header.line + 1
        self._draws: dict[tuple[str, str], list[tuple[int, str]]] = {}  #: the lines of each waiting draw
        self._latest: dict[str, str] = {}  #: each chain's last iteration
        self._is_in_order, self._size = True, 0  # the most rows that a draw has had
        self._first: list[tuple[int, str]] = []
        self._batch: list[tuple[int, str]] = []
        self._names: list[str] = []
        self._first_draws: set[tuple[object, float]] = set()

    def feed(self, text: str, ended: bool) -> str:
        """Take whole lines of the long table, and return those of the wide one that they complete."""
        self._take(text)
        ready = list(self._draws)
        if not ended:
            is_whole = [
                self._latest[chain] != at or len(self._draws[chain, at]) == self._size for chain, at in ready
            ]
            is_open = dict.fromkeys(self._latest.items(), not self._names)
            ready = [
                draw for draw, whole in zip(ready, is_whole, strict=True) if whole and not is_open.get(draw)
            ]
            if not self._names and not (
                self._is_in_order and self._size > 1 and len(ready) >= _DRAWS_TO_SETTLE
            ):
                return ""
        self._batch = self._first + sorted(line for draw in ready for line in self._draws.pop(draw))
        return self._pivoted() if ready else ""

    def blocks(self, readers: Readers, unread: Iterable[int]) -> Iterator[RowBlock]:
        header = self.table.header
        cells = Cells(self.table.path, header.names, header.delimiter, readers, list(unread))
        yield RowBlock(*cells.parse_lines([line for _, line in self._batch], [at for at, _ in self._batch]))

    def _take(self, text: str) -> None:
        for line in text.removesuffix("\n").split("\n") if text else ():
            if not is_blank(line) and not COMMENT.match(line):
                chain, iteration = draw = _draw_of(self.table, split_cells(line, self.table.header.delimiter))
                if (to_number(iteration) or 0) < (to_number(self._latest.get(chain, iteration)) or 0):
                    self._is_in_order = False
                    if self._names:
                        raise self._unlike(f"line {self._line} goes back to an earlier draw")
                self._latest[chain] = iteration
                self._draws.setdefault(draw, []).append((self._line, line))
                self._size = max(self._size, len(self._draws[draw]))
            self._line += 1

    def _pivoted(self) -> str:
        if not (rows := LongRows(self)).keys:
            raise InputError(
                f"{self.table.path} has several rows a draw, but no names or indices that tell them "
                "apart: add those, or a chain column if there are several chains"
            )
        pivot, text = Pivot(rows), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        draws = list(zip(pivot.chains.tolist(), pivot.iterations.tolist(), strict=True))
        for (chain, iteration), values in zip(draws, pivot.wide.T.tolist(), strict=True):
            if (chain, iteration) not in self._first_draws:
                writer.writerow([chain, *map(number_text, [iteration, *values])])
        if self._names:
            if pivot.names != self._names:
                raise self._unlike("later draws have other elements than the first")
            return text.getvalue()
        # The first draws are kept, and of a long backlog no more than settle the shapes.
        kept = set(range(0, len(draws), len(draws) // (5 * _DRAWS_TO_SETTLE) + 1))
        self._first = [
            line for line, draw in zip(self._batch, rows.draws.tolist(), strict=True) if draw in kept
        ]
        self._first_draws, self._names, self.naming = {draws[at] for at in kept}, pivot.names, pivot.naming
        csv.writer(head := io.StringIO(), lineterminator="\n").writerow(
            [".chain", ".iteration", *pivot.names]
        )
        return head.getvalue() + text.getvalue()

    def _unlike(self, cause: str) -> InputError:
        return InputError(
            f"{self.table.path} is a long table in which {cause}: `relabel` reads it once it is whole"
        )
