"""A delimited file's bytes to chunks of draws. Finished and growing files both come through here."""

from collections.abc import Iterator
from pathlib import Path

from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import BadLine, Cells, is_blank, split_cells
from streamrelabel.formats.read.header import COMMENT, Header, check_comments, comment_spans, find_header
from streamrelabel.formats.read.lines import GUESSED, Lines
from streamrelabel.formats.read.parsed import ParsedBlocks
from streamrelabel.formats.read.reading import AS_IT_IS, Reading
from streamrelabel.formats.read.stan import StanComments
from streamrelabel.formats.read.wide import Piece, RowBlock, WideTable
from streamrelabel.formats.read.widening import Widening, is_long


class TableReader:
    """Takes a file's bytes in pieces of any size. `table` is None until the first row is whole."""

    def __init__(
        self,
        path: Path,
        reading: Reading = AS_IT_IS,
        parsed: ParsedBlocks | None = None,
        like: "Table | None" = None,
        *,
        widens: bool = False,
    ) -> None:
        """With `widens`, a long table is read as the wide one that its whole draws make."""
        self._like, self._widens = like, widens
        self.long: Widening | None = None
        self.table: Table | None = None
        self._path = path
        self.lines = Lines(path, reading.encoding)
        self._reading, self._parsed = reading, parsed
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
        if self.long:
            text = self.long.feed(text, ended)
        if self.table is None:
            self._top += text
            if (header := find_header(self._path, self._top, ended or bool(self.long and text))) is None:
                return iter(())
            like = self._like if self._like and self._like.own_names == header.names else None
            table = Table(self._path, header, self._reading, self._parsed, like)
            if (long := self._widens and not table.stan.present and is_long(table, ended)) is None:
                return iter(())
            if self.lines.guessed and not "".join(header.names).isascii():
                table.warn(GUESSED)
            text, self._top = self._top.split("\n", header.line)[-1], ""
            if long:
                self.long, self._widens = Widening(table), False
                self._reading = self._reading._replace(columns=None)
                return self._read(text, ended)
            table.columns.axes |= self.long.naming if self.long else {}
            self.table = table
        return self.table.read(text)


class Table(WideTable):
    """The lines of text under one header."""

    def __init__(
        self,
        path: Path,
        header: Header,
        reading: Reading = AS_IT_IS,
        parsed: ParsedBlocks | None = None,
        like: WideTable | None = None,
    ) -> None:
        self.own_names = header.names  #: as in the file, whatever ``--columns`` says
        self.stan = StanComments(header.comments, header.names)
        super().__init__(path, header, reading, from_stan=self.stan.present, like=like)
        self.line = header.line + 1  #: the number of the next line
        self._last_row = header.line
        self._cells = Cells(path, self.header.names, header.delimiter, self.readers, self.unread, parsed)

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
            if start > done:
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
        check_comments(self.path, self.line - self._last_row)

    def _read_rows(self, text: str) -> Iterator[Piece]:
        try:
            table, lines, self.line = self._cells.parse(text, self.line)
        except BadLine as error:
            # The rows above it are still given, so that what is read does not depend on where blocks end.
            yield from self._read_rows("\n".join(text.split("\n")[: error.line - self.line]))
            raise
        self._last_row = int(lines[-1]) if len(lines) else self._last_row
        check_comments(self.path, self.line - self._last_row)
        yield from self.pieces(RowBlock(table, lines), self.stan.warmup_rows)
