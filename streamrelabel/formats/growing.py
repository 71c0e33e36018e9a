"""A delimited file that a sampler is still writing."""

import contextlib
import hashlib
import stat
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamrelabel.errors import InputError
from streamrelabel.formats import lines
from streamrelabel.formats.table import Piece, Table, TableReader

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

    @staticmethod
    def of(file: BinaryIO, offset: int) -> "Mark":
        digest, count = hashlib.sha256(), min(offset, _MARK_BYTES)
        for start in (0, offset - count):
            file.seek(start)
            digest.update(file.read(count))
        return Mark(offset, digest.hexdigest())

    def is_in(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return Mark.of(file, self.offset) == self
        except OSError:
            return False


class GrowingFile:
    """Reads a file from its start, a block at a time. It need not exist yet."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self.mark = Mark()
        self._reader = TableReader(path, encoding)

    @property
    def table(self) -> Table | None:
        return self._reader.table

    def read(self) -> list[Piece]:
        """Return the draws that the next block completes. `mark` moves if there was anything new."""
        try:
            # Opening afresh also makes a network file system look for new data.
            with self.path.open("rb", buffering=0) as file:
                file.seek(self.mark.offset)
                data = file.read(lines.BLOCK_BYTES)
                mark = Mark.of(file, self.mark.offset + len(data)) if data else self.mark
                # Checked last, so that a replacement at any moment before this one is noticed.
                if Mark.of(file, self.mark.offset) != self.mark:
                    raise Replaced(self.path)
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        self.mark = mark
        return list(self._reader.feed(data)) if data else []

    def finish(self) -> list[Piece]:
        """Return the draw on a last line that has no line end."""
        return list(self._reader.finish()) if self.table else []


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
