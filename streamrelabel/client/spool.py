"""A file of draws that the service has not acknowledged.

After a line that names the format come the header's length, the number of draws (0 until the file is closed)
and a checksum. The header is the chain's Open message. Then each packed draw is followed by its
CRC-32. Version 1 has only the length, the header and the draws.
"""

import itertools
import os
import re
import shutil
import struct
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self
from zlib import crc32

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import parse_schema

#: A file is renamed from the first to the second when its Publisher closes.
GROWING, FINISHED = ".partial", ".draws"
_MAGIC, _MAGIC_1 = b"streamrelabel spool 2\n", b"streamrelabel spool 1\n"
_HEAD, _HEAD_1 = struct.Struct("<IQI"), struct.Struct("<I")
_PIECE_BYTES = 2**17


class DamagedSpool(InputError):
    """The draws from number `first` up to `end` cannot be read."""

    def __init__(self, path: Path, first: int, end: int) -> None:
        super().__init__(f"draws {first:,} to {end - 1:,} are damaged or missing in {path}")
        self.first, self.end = first, end


class Spool:
    """Holds the sender's draws from number `opening.offset` up to `end`.

    The file is open only during a call, so any number of chains may have one, and Windows can rename it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                least = self._read_head(file)
                self._start = file.tell()
            self.record_size = parse_schema(self.opening.variables).record_size
        except InputError as error:
            raise InputError(f"{path} cannot be delivered: {error}") from None
        self._entry = np.dtype(
            [("record", f"V{self.record_size}"), *[("checksum", "<u4")] * self._has_checksums]
        )
        self._stride = self._entry.itemsize
        self._draws_at_once = max(1, _PIECE_BYTES // self._stride)
        self.end = self.opening.offset + max(least, (path.stat().st_size - self._start) // self._stride)

    @classmethod
    def create(cls, folder: Path, opening: Open) -> Self:
        with _new_file(folder, opening) as path:
            header = encode(opening)
            path.write_bytes(_head(header, 0) + header)
            return cls(path)

    def copy_to(self, folder: Path) -> Self:
        with _new_file(folder, self.opening) as path:
            return type(self)(shutil.copyfile(self.path, path))

    def append(self, records: bytes | bytearray) -> None:
        """Add all the records or, if that raises, none."""
        if not records:
            return
        first, draws = self.end, np.frombuffer(records, self._entry["record"])
        try:
            with self.path.open("r+b") as file:
                file.seek(self._place(first))
                for start in range(0, len(draws), self._draws_at_once):
                    piece = draws[start : start + self._draws_at_once]
                    entries = np.empty(len(piece), self._entry)
                    entries["record"], entries["checksum"] = piece, _checksums(piece, first + start)
                    file.write(entries.data)
        except OSError:
            os.truncate(self.path, self._place(first))
            raise
        self.end = first + len(draws)

    def read(self, offset: int, count: int) -> bytes:
        """Return from one to `count` draws, starting at `offset`. Raises DamagedSpool if that one is."""
        records, is_sound = self._entries(offset, count)
        if is_sound[:1].any():
            return records[: len(records) if is_sound.all() else is_sound.argmin()].tobytes()
        end = offset
        while len(is_sound) and not is_sound.any():
            end += len(is_sound)
            is_sound = self._entries(end, self._draws_at_once)[1]
        raise DamagedSpool(self.path, offset, end + int(is_sound.argmax()) if len(is_sound) else self.end)

    def damage(self) -> Iterator[DamagedSpool]:
        """Read the whole file, and yield each stretch of it that is damaged."""
        offset = self.opening.offset
        while offset < self.end:
            try:
                offset += len(self.read(offset, self._draws_at_once)) // self.record_size
            except DamagedSpool as damage:
                yield damage
                offset = damage.end

    def keep(self) -> Path:
        """Record how many draws there are, so that a file that is cut short shows it, and sync."""
        if self.path.suffix == GROWING:
            with self.path.open("r+b") as file:
                if self._has_checksums:
                    file.write(_head(self._header, self.end - self.opening.offset))
                    file.flush()
                os.fsync(file.fileno())
            self.path = self.path.replace(self.path.with_suffix(FINISHED))
        return self.path

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def _place(self, offset: int) -> int:
        return self._start + (offset - self.opening.offset) * self._stride

    def _entries(self, offset: int, count: int) -> tuple[Array, Array]:
        """Return as many of the records as the file holds, and which of them are sound."""
        data = b""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(self._place(offset))
            data = file.read(min(count, self.end - offset) * self._stride)
        entries = np.frombuffer(data, self._entry, len(data) // self._stride)
        if not self._has_checksums:
            return entries["record"], np.ones(len(entries), bool)
        return entries["record"], entries["checksum"] == _checksums(entries["record"], offset)

    def _read_head(self, file: IO[bytes]) -> int:
        """Return how many draws the file was closed with, or 0 if it does not say."""
        magic = file.read(len(_MAGIC))
        if magic not in (_MAGIC, _MAGIC_1):
            newer = magic.startswith(_MAGIC[:-2])
            raise InputError(
                "a newer streamrelabel wrote it" if newer else "it is not a file of unsent draws"
            )
        self._has_checksums = magic == _MAGIC
        form = _HEAD if self._has_checksums else _HEAD_1
        head = file.read(form.size).ljust(form.size, b"\0")
        length, count, *_ = (*form.unpack(head), 0)
        self._header = file.read(min(length, self.path.stat().st_size))
        is_sound = not self._has_checksums or magic + head == _head(self._header, count)
        if not (is_sound and isinstance(opening := decode(self._header), Open)):
            raise InputError("its header is damaged")
        self.opening: Open = opening
        return int(count)


def _head(header: bytes, count: int) -> bytes:
    return _MAGIC + _HEAD.pack(len(header), count, crc32(header, count % 2**32) ^ count >> 32)


def _checksums(records: Array, first: int) -> Array:
    """Each starts from its draw's number, so a sound draw in the wrong place fails too."""
    return np.fromiter(map(crc32, records.tolist(), itertools.count(first)), np.uint32, len(records))


@contextmanager
def _new_file(folder: Path, opening: Open) -> Iterator[Path]:
    """Give an empty file that only its owner can read, and remove it if it cannot be filled."""
    folder.mkdir(parents=True, exist_ok=True)
    label = re.sub(r"[^A-Za-z0-9]+", "-", f"{opening.run:.40}-{opening.chain!s:.20}")
    descriptor, name = tempfile.mkstemp(GROWING, f"{time.strftime('%Y%m%d-%H%M%S')}-{label}-", folder)
    os.close(descriptor)
    try:
        yield Path(name)
    except OSError:
        Path(name).unlink()
        raise
