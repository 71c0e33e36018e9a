"""A table written again as it stands, with only the cells that relabelling changes."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from streamrelabel.draws import Values
from streamrelabel.formats.read.cells import number_text, to_number
from streamrelabel.formats.read.header import COMMENT
from streamrelabel.formats.read.tabular import Edit, TableSource
from streamrelabel.formats.read.wide import WideTable
from streamrelabel.formats.write.csv import defuse

_QUOTED = r'(?:"(?:[^"]|"")*+")?'


def rewrite(path: Path, source: TableSource, relabelled: Iterator[Values]) -> None:
    """Copy the source's lines, taking new values for each of its chunks in turn."""
    style = _Style(source.file_table)
    with (
        source.text() as text,
        path.open("w", encoding=text.encoding, errors="surrogateescape", newline="") as file,
    ):
        unread = ((number, style.defused(number, line)) for number, line in text.lines)
        held: dict[int, str] = {}
        for edit in source.edits(relabelled):
            file.writelines(
                [held.pop(number) for number in itertools.takewhile(edit.since.__gt__, list(held))]
            )
            while edit.lines[-1] not in held:
                number, held[number] = next(unread)
            style.apply(edit, held)
        file.writelines(held.values())
        # A last row that Stan had not finished was not read, and would keep the sampler's labels.
        file.writelines(line for _, line in unread if line.endswith(("\n", "\r")) or COMMENT.match(line))


class _Style:
    """How one file writes its cells."""

    def __init__(self, table: WideTable) -> None:
        header = table.header
        self._header_line, self._delimiter = header.line, header.delimiter
        self._texts = sorted({*table.unread, *table.readers, *table.columns.words()})
        numbers = (cell for row in header.rows for cell in row if to_number(cell) is not None)
        self._has_decimal_commas = any("," in cell for cell in numbers)
        mark = re.escape(header.delimiter)
        spaced, marked = rf"([ \t]*{_QUOTED}[^ \t]*)", rf"{mark}( *{_QUOTED}[^{mark}]*)"
        self._cell = re.compile(spaced if header.delimiter == " " else marked)

    def apply(self, edit: Edit, lines: dict[int, str]) -> None:
        """A value that moves within its line keeps its text, and so every digit."""
        changed = (edit.old != edit.new) & ((edit.old == edit.old) | (edit.new == edit.new))
        moving = changed.any(axis=0)
        rows, columns = changed.any(axis=1), edit.columns[moving].tolist()
        before, after = (each[rows][:, moving].tolist() for each in (edit.old, edit.new))
        for number, old, new in zip(edit.lines[rows].tolist(), before, after, strict=True):
            cells, end = self._split(lines[number])
            texts = {value: cells[column] for value, column in zip(old, columns, strict=True)}
            for column, was, value in zip(columns, old, new, strict=True):
                if value != was and (value == value or was == was):
                    cells[column] = self._cell_for(value, cells[column], texts.get(value))
            lines[number] = self._join(cells) + end

    def defused(self, number: int, line: str) -> str:
        """Keep a spreadsheet from running any text in a line as a formula."""
        is_row = number > self._header_line and not ("#" in line and COMMENT.match(line))
        if (is_row and not self._texts) or (self._delimiter == " " and COMMENT.match(line)):
            return line
        cells, end = self._split(line)
        for column in self._texts if is_row else range(len(cells)):
            if column < len(cells) and not cells[column].isdigit():
                cells[column] = _defused(cells[column])
        return self._join(cells) + end

    def _cell_for(self, value: float, cell: str, text: str | None) -> str:
        if text is None or (cell.isdigit() and value % 1 == 0):
            text = number_text(value)
            if self._has_decimal_commas and "." in text:
                text = text.replace(".", ",")
                text = f'"{text}"' if self._delimiter == "," else text
        return cell[: len(cell) - len(cell.lstrip())] + text.strip()

    def _split(self, line: str) -> tuple[list[str], str]:
        """Return a line's cells with their quotes and padding, and its end."""
        body = line.rstrip("\r\n")
        if '"' not in body and self._delimiter != " ":
            return body.split(self._delimiter), line[len(body) :]
        padded = body if self._delimiter == " " else self._delimiter + body
        return self._cell.findall(padded), line[len(body) :]

    def _join(self, cells: list[str]) -> str:
        return self._delimiter.strip(" ").join(cells)


def _defused(cell: str) -> str:
    start = len(cell) - len(cell.lstrip(' \t"'))
    text = cell[start:]
    return cell if to_number(text.rstrip(' "')) is not None else cell[:start] + defuse(text)
