"""A file of draws that the service has not acknowledged.

After a line that names the format come the header's length, the number of draws (0 until the file is closed)
and a checksum. The header is the chain's Open message, and the entries follow. Version 1 has only the length,
the header and the records. Version 3 is for draws whose allocations are packed, and version 2 for the rest.
"""

import os
import re
import shutil
import struct
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self
from zlib import crc32

from streamrelabel.client.entries import PackedEntries, PlainEntries, Reading
from streamrelabel.errors import InputError
from streamrelabel.syncing import sync
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import parse_schema
from streamrelabel.wire.packing import Packing, Parcel

#: A file is renamed from the first to the second when its Publisher closes.
GROWING, FINISHED = ".partial", ".draws"
_MAGIC = {version: b"streamrelabel spool %d\n" % version for version in (1, 2, 3)}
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
            self.schema = parse_schema(self.opening.variables)
            self.record_size, first = self.schema.record_size, self.opening.offset
            self.packing = Packing.parse(self.schema, self.opening.packing)
            self._entries: PlainEntries | PackedEntries = (
                PackedEntries(self.packing, first)
                if self.packing
                else PlainEntries(self.record_size, first, has_checksums=self._version == 2)
            )
            self._draws_at_once = max(1, _PIECE_BYTES // self._entries.size)
            count = (path.stat().st_size - self._start) // self._entries.size
            end = self._entries.end(self._load, count, is_counted=least > 0)
            # One value, so that a signal handler never finds half of it changed.
            self._extent = max(first + least, end), count
        except InputError as error:
            raise InputError(f"{path} cannot be delivered: {error}") from None

    @classmethod
    def create(cls, folder: Path, opening: Open, packing: Packing) -> Self:
        with _new_file(folder, opening) as path:
            header = encode(opening._replace(packing=packing.labels or None))
            path.write_bytes(_head(3 if packing else 2, header, 0) + header)
            return cls(path)

    @property
    def end(self) -> int:
        return self._extent[0]

    def copy_to(self, folder: Path) -> Self:
        with _new_file(folder, self.opening) as path:
            return type(self)(shutil.copyfile(self.path, path))

    def append(self, parcels: Iterable[Parcel]) -> None:
        """Add all the draws or, if that raises, none."""
        end, count = self._extent
        place = self._start + count * self._entries.size
        try:
            with self.path.open("r+b") as file:
                file.seek(place)
                for parcel in parcels:
                    file.write((entries := self._entries.make(parcel, end)).data)
                    end, count = end + parcel.draws, count + len(entries)
        except OSError:
            os.truncate(self.path, place)
            raise
        self._extent = end, count

    def read(self, offset: int, count: int) -> bytes:
        """The same as `read_parcel`, but the records are plain."""
        return self.packing.plain(self.read_parcel(offset, count))

    def read_parcel(self, offset: int, count: int) -> Parcel:
        """Return from one to `count` draws, starting at `offset`. Raises DamagedSpool if that one is."""
        if isinstance(parcel := self._read(offset, count), Parcel):
            return parcel
        end = offset
        while end < self.end and not isinstance(reading := self._read(end, self._draws_at_once), Parcel):
            end = reading or self.end
        raise DamagedSpool(self.path, offset, min(end, self.end))

    def damage(self) -> Iterator[DamagedSpool]:
        """Read the whole file, and yield each stretch of it that is damaged."""
        offset = self.opening.offset
        while offset < self.end:
            try:
                offset += self.read_parcel(offset, self._draws_at_once).draws
            except DamagedSpool as damage:
                yield damage
                offset = damage.end

    def keep(self) -> Path:
        """Record how many draws there are, so that a file that is cut short shows it, and sync."""
        if self.path.suffix == GROWING:
            with self.path.open("r+b") as file:
                if self._version > 1:
                    file.write(_head(self._version, self._header, self.end - self.opening.offset))
                    file.flush()
                sync(file.fileno())
            self.path = self.path.replace(self.path.with_suffix(FINISHED))
        return self.path

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def _read(self, offset: int, count: int) -> Reading:
        return self._entries.read(self._load, offset, min(count, self.end - offset))

    def _load(self, place: int, count: int) -> bytes:
        """Return as many of the entries from a place as the file holds."""
        data, size = b"", self._entries.size
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(self._start + place * size)
            data = file.read(count * size)
        return data[: len(data) - len(data) % size]

    def _read_head(self, file: IO[bytes]) -> int:
        """Return how many draws the file was closed with, or 0 if it does not say."""
        magic = file.read(len(_MAGIC[1]))
        self._version = next((version for version in _MAGIC if _MAGIC[version] == magic), 0)
        if not self._version:
            newer = magic.startswith(_MAGIC[1][:-2])
            raise InputError(
                "a newer streamrelabel wrote it" if newer else "it is not a file of unsent draws"
            )
        form = _HEAD if self._version > 1 else _HEAD_1
        head = file.read(form.size).ljust(form.size, b"\0")
        length, count, *_ = (*form.unpack(head), 0)
        self._header = file.read(min(length, self.path.stat().st_size))
        is_sound = self._version == 1 or magic + head == _head(self._version, self._header, count)
        opening = decode(self._header) if is_sound else None
        # The checksum does not cover the version, but only version 3 has a packing.
        if not isinstance(opening, Open) or bool(opening.packing) != (self._version == 3):
            raise InputError("its header is damaged")
        self.opening: Open = opening
        return int(count)


def _head(version: int, header: bytes, count: int) -> bytes:
    return _MAGIC[version] + _HEAD.pack(len(header), count, crc32(header, count % 2**32) ^ count >> 32)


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
