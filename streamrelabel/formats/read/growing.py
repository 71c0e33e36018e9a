"""A delimited file that a sampler is still writing."""

import contextlib
import hashlib
import stat
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamrelabel.draws import Chunk
from streamrelabel.errors import InputError
from streamrelabel.formats.read import lines
from streamrelabel.formats.read.kinds import SIGNATURES
from streamrelabel.formats.read.reading import AS_IT_IS, Reading
from streamrelabel.formats.read.stan import END, SIGNATURE
from streamrelabel.formats.read.table import Table, TableReader

_MARK_BYTES = 4096


class Replaced(Exception):
    """The file no longer holds what was read from it."""


class Mark(NamedTuple):
    """How far a file was read, and a digest of the bytes at both ends of that stretch.

    Contents tell a file from its successor where an inode cannot: a sampler that is run again
    overwrites in place, while rsync renames a longer copy of the same file over it.
    """

    offset: int = 0
    digest: str = hashlib.sha256().hexdigest()
    mid_line: bool = False  #: a last line with no end was taken for a whole one

    @staticmethod
    def of(file: BinaryIO, offset: int) -> "Mark":
        digest, count = hashlib.sha256(), min(offset, _MARK_BYTES)
        for start in (0, offset - count):
            file.seek(start)
            digest.update(file.read(count))
        return Mark(offset, digest.hexdigest())

    def is_in(self, path: Path) -> bool:
        """Whether the file starts with what was read, and has added no digits to a row taken for whole."""
        try:
            with path.open("rb") as file:
                is_same = Mark.of(file, self.offset).digest == self.digest
                return is_same and not (self.mid_line and file.read(1).strip())
        except OSError:
            return False


class GrowingFile:
    """Reads a file from its start, a block at a time. It need not exist yet."""

    def __init__(self, path: Path, reading: Reading = AS_IT_IS) -> None:
        self.path = path
        self.mark = Mark()
        self._reader = TableReader(path, reading, widens=True)
        self._start = b""

    @property
    def table(self) -> Table | None:
        return self._reader.table

    @property
    def is_stan(self) -> bool:
        """Whether Stan writes the file. This is known before the first row, which warm-up may delay."""
        return self.table.stan.present if self.table else SIGNATURE.encode() in self._start

    @property
    def is_long(self) -> bool:
        """Whether it has several rows a draw. Its `table` then waits for the first whole draws."""
        return self._reader.long is not None

    @property
    def length(self) -> int | None:
        """The number of draws that Stan has announced."""
        return self.table.stan.length if self.table else None

    @property
    def is_finished(self) -> bool:
        """Whether the file says that it is complete, as only Stan's do."""
        if not (self.table and self.is_stan):
            return False
        return self.table.stan.finished or self.table.rows == self.length or END in self._reader.lines.held

    @property
    def expects_rows(self) -> bool:
        """Whether it has no rows yet, or is a Stan file that lacks more than the end of its last line."""
        if self.is_long:
            return False
        return not self.table or (self.is_stan and not self.table.is_last_row(self._reader.lines.held))

    def read(self) -> Iterator[Chunk]:
        """Yield the draws that the next block completes. `mark` moves if there was anything new."""
        if data := self._next_block():
            self._start += data[: _MARK_BYTES - len(self._start)]
            if self._start.startswith((*lines.ZIPPED, *SIGNATURES)):
                raise InputError(f"{self.path} is not text, so it cannot be followed: use `relabel`")
            yield from (piece.chunk for piece in self._reader.feed(data))

    def finish(self) -> Iterator[Chunk]:
        """Yield the draw on a last line that has no line end."""
        mid_line = bool(self._reader.lines.held)
        for piece in self._reader.finish():
            self.mark = self.mark._replace(mid_line=mid_line)
            yield piece.chunk

    def _next_block(self) -> bytes:
        try:
            if not stat.S_ISREG(self.path.stat().st_mode):
                raise InputError(f"{self.path} is not a regular file: have the sampler write to one")
            # Opening afresh also makes a network file system look for new data.
            with self.path.open("rb", buffering=0) as file:
                file.seek(self.mark.offset)
                data = file.read(lines.BLOCK_BYTES)
                mark = Mark.of(file, self.mark.offset + len(data)) if data else self.mark
                # Checked last, so that a replacement at any moment before this one is noticed.
                if Mark.of(file, self.mark.offset) != self.mark:
                    raise Replaced(self.path)
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        self.mark = mark
        return data


def any_open_for_writing(paths: Collection[Path]) -> bool:
    """Whether a process of this user on this machine holds one of the files. Only Linux can tell."""
    wanted = {path.resolve() for path in paths}
    for folder in Path("/proc").glob("[0-9]*"):
        links = []
        with contextlib.suppress(OSError):
            links = list((folder / "fd").iterdir())
        for link in links:
            with contextlib.suppress(OSError):
                if link.readlink() in wanted and link.lstat().st_mode & stat.S_IWUSR:
                    return True
    return False
