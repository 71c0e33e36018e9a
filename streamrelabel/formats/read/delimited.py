"""A finished Stan CSV file, or any other delimited text, as a source."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamrelabel.draws import ChainId
from streamrelabel.formats.read.cells import Cells, Readers
from streamrelabel.formats.read.header import COMMENT
from streamrelabel.formats.read.lines import GUESSED, Lines, open_verbatim, read_blocks
from streamrelabel.formats.read.parsed import ParsedBlocks
from streamrelabel.formats.read.reading import Reading
from streamrelabel.formats.read.source import Advance
from streamrelabel.formats.read.table import Table, TableReader
from streamrelabel.formats.read.tabular import TableSource, Text
from streamrelabel.formats.read.wide import Piece, RowBlock

_WORTH_KEEPING = 2**23  # bytes: a smaller file is parsed again in under a tenth of a second


class DelimitedSource(TableSource):
    table: Table

    def __init__(self, path: Path, reading: Reading) -> None:
        self._path, self._encoding, self._reading = path, reading.encoding, reading
        reader = TableReader(path, reading)
        blocks = read_blocks(path)
        while reader.table is None:
            reader.feed(data) if (data := next(blocks, b"")) else reader.finish()
        super().__init__(reader.table, path.stat().st_size)
        self._parsed = ParsedBlocks() if self.size >= _WORTH_KEEPING else None

    def pieces(self, advance: Advance) -> Iterator[Piece]:
        reader = TableReader(self._path, self._reading, self._parsed, self.table)
        for data in read_blocks(self._path, advance):
            yield from reader.feed(data)
        yield from reader.finish()
        self.table = reader.table or self.table

    def blocks(self, readers: Readers, unread: Iterable[int]) -> Iterator[RowBlock]:
        header = self.table.header
        cells, line = Cells(self._path, header.names, header.delimiter, readers, list(unread)), 1
        decoder = Lines(self._path, self._encoding)
        for text in decoder.read_all():
            if line <= header.line or "#" in text:
                lines = enumerate(text.split("\n"), line)
                text = "\n".join(
                    "" if at <= header.line or COMMENT.match(each) else each for at, each in lines
                )
            numbers, places, line = cells.parse(text, line)
            yield RowBlock(numbers, places)
        if decoder.guessed:
            self.table.warn(GUESSED)

    @contextmanager
    def text(self) -> Iterator[Text]:
        with open_verbatim(self._path, self._encoding) as file:
            yield Text(enumerate(file, 1), file.encoding)

    def comments(self, chain: ChainId) -> list[str]:
        return self.table.header.comments if self.table.stan.present else []

    def stan_frame(self, chain: ChainId) -> tuple[list[str], list[str]]:
        return (self.table.header.names, self.table.stan.below) if self.table.stan.present else ([], [])
