"""Bytes to whole lines of text, whatever the encoding and the line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO, cast

from streamrelabel import limits
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Advance

BLOCK_BYTES = 2**21
ZIPPED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
GUESSED = "is not UTF-8, so its names are read as Windows-1252: --encoding changes that"
_LONGEST_LINE = 4 * limits.DRAW_BYTES
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Lines:
    """Decodes a file's bytes as they come, and holds back a line until its end has come.

    >>> lines = Lines(Path("draws.csv"))
    >>> lines.feed(b"mu\\r\\n1.2"), lines.feed(b"5\\r\\n"), lines.rest()
    ('mu\\n', '1.25\\n', '')
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.guessed = False  #: some bytes were not UTF-8, and were read as Windows-1252
        self.held = ""  #: the start of a line whose end has not come
        self._path = path
        self._encoding = encoding
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._start = b""

    def feed(self, data: bytes) -> str:
        """Return the lines that these bytes complete, each ending in a line feed."""
        text = self.held + self._decode(data, final=False)
        end = text.rfind("\n") + 1
        self.held = text[end:]
        if len(self.held) > _LONGEST_LINE:
            raise InputError(f"{self._path} has a line of over {_LONGEST_LINE:,} characters: is it a table?")
        return self._repair(text[:end])

    def rest(self) -> str:
        """Return what is held back, once the file has ended."""
        text, self.held = self.held + self._decode(b"", final=True), ""
        return self._repair(text)

    def whole(self, data: bytes) -> str:
        """Return the text of all of a file's bytes, however long its lines."""
        return self._repair(self._decode(data, final=True))

    def read_all(self, advance: Advance = None) -> Iterator[str]:
        """Yield the text of a finished file in blocks of whole lines."""
        yield from map(self.feed, read_blocks(self._path, advance))
        yield self.rest()

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            self._start = data = self._start + data
            if len(data) < len(codecs.BOM_UTF32) and not final:
                return ""
            self._decoder, self._start = io.IncrementalNewlineDecoder(self._codec(data), translate=True), b""
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError as error:
            raise InputError(f"{self._path} cannot be decoded ({error}): check --encoding") from None
        if "\0" in text:
            raise InputError(f"{self._path} holds binary data of no known format: save the draws as CSV")
        return text

    def _codec(self, start: bytes) -> codecs.IncrementalDecoder:
        name = _encoding_of(start, self._encoding)
        try:
            "".encode(name or "utf-8")  # refuses codecs that are not for text
        except LookupError:
            raise InputError(f"there is no encoding {name!r}: give one such as cp1252 or shift_jis") from None
        return codecs.getincrementaldecoder(name or "utf-8")("strict" if name else "surrogateescape")

    def _repair(self, text: str) -> str:
        if text.isascii() or not _UNDECODED.search(text):
            return text
        self.guessed = True
        return text.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _encoding_of(start: bytes, given: str | None) -> str | None:
    name = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if name is None and start[:4].count(0) == 2 and start[:1] != start[1:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return name


def open_verbatim(path: Path, encoding: str | None) -> TextIO:
    """Open a finished file so that its lines, written in the same encoding, give the same bytes."""
    with path.open("rb") as file:
        opener = _unzipper(file.read(8)) or open
    with opener(path, "rb") as file:
        name = _encoding_of(file.read(4), encoding) or "utf-8"
    return cast(TextIO, opener(path, "rt", encoding=name, errors="surrogateescape", newline=""))


def _unzipper(start: bytes) -> Callable[..., Any] | None:
    return next((opener for mark, opener in ZIPPED.items() if start.startswith(mark)), None)


def check_unpacked(path: Path, size: int, stored: int | None = None) -> None:
    """Refuse a file that would fill the memory with far more than it stores."""
    stored = path.stat().st_size if stored is None else stored
    if size > (most := max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * stored)):
        raise InputError(
            f"{path} takes {stored:,} bytes but unpacks to over {most:,}, the limit for a file of its size: "
            "if it is whole and its draws are that large, save it without compression"
        )


def read_whole(path: Path) -> bytes:
    """Return a file's bytes, unzipped if need be. They are counted first, where they could be too many."""
    blocks, size = [], 0
    for block in read_blocks(path):
        check_unpacked(path, size := size + len(block))
        blocks += [block] * (size <= limits.UNPACKED_BYTES // 4)
    return b"".join(blocks if size <= limits.UNPACKED_BYTES // 4 else read_blocks(path))


def read_blocks(path: Path, advance: Advance = None) -> Iterator[bytes]:
    """Yield a finished file's bytes, unzipped if need be. `advance` counts the bytes on disk."""
    try:
        with path.open("rb") as raw:
            file = unzip(raw) if (unzip := _unzipper(raw.peek(8))) else raw
            done = 0
            while data := file.read(BLOCK_BYTES):
                yield data
                if advance:
                    advance(raw.tell() - done)
                done = raw.tell()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
