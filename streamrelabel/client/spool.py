"""A file of draws that the service has not acknowledged. docs/protocol.md gives its format."""

import os
import re
import shutil
import struct
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Self
from zlib import crc32

from streamrelabel.errors import InputError
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import parse_schema

#: A file is renamed from the first to the second when its Publisher closes.
GROWING, FINISHED = ".partial", ".draws"
_MAGIC, _MAGIC_1 = b"streamrelabel spool 2\n", b"streamrelabel spool 1\n"
_HEAD, _HEAD_1 = struct.Struct("<IQI"), struct.Struct("<I")
_CHECKSUM_BYTES = 4
_SCAN_BYTES = 2**20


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
        self._stride = self.record_size + _CHECKSUM_BYTES * self._has_checksums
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
        size, first, entries = self.record_size, self.end, bytearray()
        for number, start in enumerate(range(0, len(records), size), first):
            entries += (record := records[start : start + size])
            entries += _checksum(record, number)
        if not entries:
            return
        try:
            with self.path.open("r+b") as file:
                file.seek(self._place(first))
                file.write(entries)
        except OSError:
            os.truncate(self.path, self._place(first))
            raise
        self.end = first + len(records) // size

    def read(self, offset: int, count: int) -> bytes:
        """Return from one to `count` draws, starting at `offset`. Raises DamagedSpool if that one is."""
        sound = []
        for record in self._records(offset, count):
            if record is None:
                break
            sound.append(record)
        if sound:
            return b"".join(sound)
        rest = enumerate(self._records(offset, self.end - offset), offset)
        end = next((number for number, record in rest if record is not None), self.end)
        raise DamagedSpool(self.path, offset, max(end, offset + 1))

    def damage(self) -> Iterator[DamagedSpool]:
        """Read the whole file, and yield each stretch of it that is damaged."""
        offset = self.opening.offset
        while offset < self.end:
            try:
                offset += len(self.read(offset, max(1, _SCAN_BYTES // self._stride))) // self.record_size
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

    def _records(self, offset: int, count: int) -> Iterator[bytes | None]:
        """Yield None for a damaged draw, and stop where the file does."""
        try:
            with self.path.open("rb") as file:
                file.seek(self._place(offset))
                for number in range(offset, min(offset + count, self.end)):
                    if len(entry := file.read(self._stride)) < self._stride:
                        return
                    record, expected = entry[: self.record_size], entry[self.record_size :]
                    yield record if not expected or expected == _checksum(record, number) else None
        except FileNotFoundError:
            return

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


def _checksum(record: bytes | bytearray, number: int) -> bytes:
    """It starts from the draw's number, so a sound draw in the wrong place fails too."""
    return crc32(record, number % 2**32).to_bytes(_CHECKSUM_BYTES, "little")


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
