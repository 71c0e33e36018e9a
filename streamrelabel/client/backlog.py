"""The draws that a Publisher holds until they are acknowledged: the newest in memory, the rest on disk."""

import contextlib
from pathlib import Path
from typing import Self

from streamrelabel.client.spool import Spool
from streamrelabel.folders import spare_folders
from streamrelabel.layout.schema import Schema
from streamrelabel.wire.messages import Open
from streamrelabel.wire.packing import Packing

MEMORY_BYTES = 16 * 2**20
_SPILL_BYTES = 2**20  # once there is a file, small writes keep each send short


class Backlog:
    """The sender's draws from number `first` up to `end`, as plain records.

    A signal handler may use it in the middle of any call, so each statement leaves it true.
    """

    def __init__(self, opening: Open, schema: Schema, folder: Path, packing: Packing | None = None) -> None:
        self.opening = opening
        self.schema, self.record_size = schema, schema.record_size
        #: How a new spool file would be packed.
        self.packing = packing or Packing(schema)
        self.folder = folder
        self.first = opening.offset
        #: The number of the first draw in memory, and those draws.
        self._memory = self.first, bytearray()
        self._spool: Spool | None = None
        self._spill_at = MEMORY_BYTES
        self._owns_file = True

    @classmethod
    def of(cls, spool: Spool, opening: Open, end: int) -> Self:
        """Return a file's draws from the opening's offset up to `end`. The file is left as it is."""
        backlog = cls(opening, spool.schema, spool.path.parent)
        backlog._spool, backlog._memory, backlog._owns_file = spool, (end, bytearray()), False
        return backlog

    @property
    def end(self) -> int:
        start, memory = self._memory
        return start + len(memory) // self.record_size

    def append(self, records: bytes) -> None:
        """An OSError means that the disk refused them. They are kept in memory all the same."""
        memory = self._memory[1]
        memory += records
        if len(memory) > self._spill_at:
            self._spill_at = len(memory) + MEMORY_BYTES  # when to try again, should this fail
            self._spill(self.folder)
            self._spill_at = _SPILL_BYTES

    def read(self, offset: int, count: int) -> bytes:
        """Return from one to `count` draws, starting at `offset`. Raises DamagedSpool or OSError."""
        start, memory = self._memory
        if self._spool and offset < start:
            return self._spool.read(offset, min(count, start - offset))
        place = (offset - start) * self.record_size
        return bytes(memory[place : place + count * self.record_size])

    def release(self, offset: int) -> None:
        """Forget the draws before `offset`."""
        self.first = first = max(self.first, min(offset, self.end))
        if (spool := self._spool) and first >= spool.end and self._owns_file:
            self._spool, self._spill_at = None, MEMORY_BYTES
            with contextlib.suppress(OSError):  # the service would drop its draws as repeats
                spool.remove()
        start, memory = self._memory
        # The rest is copied, so that waits until it is the smaller part.
        if 2 * (done := (first - start) * self.record_size) >= len(memory):
            self._memory = first, memory[done:]

    def save(self) -> Path:
        """Put everything in one file for good, and return it. Raises OSError if no folder has room."""
        try:
            return self._spill(self.folder).keep()
        except OSError:
            for folder in spare_folders():
                with contextlib.suppress(OSError):
                    return self._spill(folder).keep()
            raise

    def _spill(self, folder: Path) -> Spool:
        """Bring all the draws into a file in the folder. If that raises, they are where they were."""
        spool = earlier = self._spool
        if spool is None:
            spool = Spool.create(folder, self.opening._replace(offset=self.first), self.packing)
        elif not spool.path.parent.samefile(folder):
            spool = spool.copy_to(folder)
        start, memory = self._memory
        try:
            spool.append(memory[(spool.end - start) * self.record_size :])
        except OSError:
            if spool is not earlier:
                spool.remove()
            raise
        self._spool = spool
        self._memory = spool.end, bytearray()
        if earlier and earlier is not spool:
            earlier.remove()
        return spool
