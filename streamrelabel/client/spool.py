"""A file of draws that the service has not acknowledged: a chain's Open message, then packed draws."""

import re
import struct
import tempfile
import time
from pathlib import Path
from typing import Self

from streamrelabel.errors import InputError
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import parse_schema

#: A file is renamed from the first to the second when its Publisher closes.
GROWING, FINISHED = ".partial", ".draws"
_MAGIC = b"streamrelabel spool 1\n"
_LENGTH = struct.Struct("<I")


class Spool:
    """Holds the sender's draws from number `opening.offset` up to `end`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Unbuffered, so that a forked child has nothing of ours to flush.
        self._file = path.open("r+b", buffering=0)
        try:
            self.opening = self._read_opening()
            self.record_size = parse_schema(self.opening.variables).record_size
        except InputError as error:
            self._file.close()
            raise InputError(f"{path} cannot be delivered: {error}") from None
        self._start = self._file.tell()
        self.end = self.opening.offset + (path.stat().st_size - self._start) // self.record_size

    @classmethod
    def create(cls, folder: Path, opening: Open) -> Self:
        folder.mkdir(parents=True, exist_ok=True)
        label = re.sub(r"[^A-Za-z0-9]+", "-", f"{opening.run:.40}-{opening.chain!s:.20}")
        prefix = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}-"
        header = encode(opening)
        with tempfile.NamedTemporaryFile(dir=folder, prefix=prefix, suffix=GROWING, delete=False) as file:
            path = Path(file.name)
            try:
                file.write(_MAGIC + _LENGTH.pack(len(header)) + header)
                file.flush()
            except OSError:
                path.unlink()
                raise
        return cls(path)

    def append(self, records: bytes | bytearray) -> None:
        """Add all the records or, if that raises, none."""
        self._seek(self.end)
        written = 0
        while written < len(records):
            with memoryview(records)[written:] as rest:
                written += self._file.write(rest)
        self.end += len(records) // self.record_size

    def read(self, offset: int, count: int) -> bytes:
        self._seek(offset)
        return self._file.read(min(count, self.end - offset) * self.record_size)

    def keep(self) -> Path:
        self._file.close()
        return (
            self.path.replace(self.path.with_suffix(FINISHED)) if self.path.suffix == GROWING else self.path
        )

    def remove(self) -> None:
        self._file.close()
        self.path.unlink(missing_ok=True)

    def _seek(self, offset: int) -> None:
        self._file.seek(self._start + (offset - self.opening.offset) * self.record_size)

    def _read_opening(self) -> Open:
        head = self._file.read(len(_MAGIC) + _LENGTH.size)
        if head[: -_LENGTH.size] != _MAGIC:
            newer = head.startswith(_MAGIC[:-2]) and not head.startswith(_MAGIC)
            raise InputError(
                "a newer streamrelabel wrote it" if newer else "it is not a file of unsent draws"
            )
        length = min(_LENGTH.unpack(head[-_LENGTH.size :])[0], self.path.stat().st_size)
        if not isinstance(opening := decode(self._file.read(length)), Open):
            raise InputError("its header is damaged")
        return opening
