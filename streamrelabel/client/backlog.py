"""The draws that a Publisher holds until they are acknowledged: the newest in memory, the rest on disk."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from streamrelabel.client.spool import Spool
from streamrelabel.folders import spare_folders
from streamrelabel.layout.schema import Schema
from streamrelabel.wire.messages import Open
from streamrelabel.wire.packing import Packing, Parcel

MEMORY_BYTES = 16 * 2**20
_SPILL_BYTES = 2**20  # once there is a file, small writes keep each send short
_PIECE_BYTES = 2**17


class Backlog:
    """The sender's draws from number `first` up to `end`, packed where they can be.

    A signal handler may use it in the middle of any call, so each statement leaves it true.
    """

    def __init__(self, opening: Open, schema: Schema, folder: Path, packing: Packing | None = None) -> None:
        self.opening = opening
        self.schema, self.record_size = schema, schema.record_size
        self.packing = packing or Packing(schema)
        self.folder = folder
        self.first = opening.offset
        #: The number of the first draw in memory, and those draws, each of the packing's size.
        self._memory = self.first, bytearray()
        #: The draws in memory that cannot be packed, by number. Zeros keep their places there.
        self._unpackable: dict[int, bytes] = {}
        self._spool: Spool | None = None
        self._spill_at = MEMORY_BYTES
        self._owns_file = True

    @classmethod
    def of(cls, spool: Spool, opening: Open, end: int) -> Self:
        """Return a file's draws from the opening's offset up to `end`. The file is left as it is."""
        backlog = cls(opening, spool.schema, spool.path.parent, spool.packing)
        backlog._spool, backlog._memory, backlog._owns_file = spool, (end, bytearray()), False
        return backlog

    @property
    def end(self) -> int:
        start, memory = self._memory
        return start + len(memory) // self.packing.size

    def append(self, records: bytes) -> None:
        """An OSError means that the disk refused them. They are kept in memory all the same."""
        if self.packing.labels:
            for parcel in self.packing.parcels(records):
                if not parcel.is_packed and parcel.draws:
                    self._unpackable[self.end] = parcel.records
                self._memory[1].extend(
                    parcel.records if parcel.is_packed else bytes(parcel.draws * self.packing.size)
                )
        else:
            self._memory[1].extend(records)
        if (held := len(self._memory[1]) + len(self._unpackable) * self.record_size) > self._spill_at:
            self._spill_at = held + MEMORY_BYTES  # when to try again, should this fail
            self._spill(self.folder)
            self._spill_at = _SPILL_BYTES

    def read(self, offset: int, count: int) -> Parcel:
        """Return from one to `count` draws, starting at `offset`. Raises DamagedSpool or OSError."""
        if self._spool and offset < (start := self._memory[0]):
            return self._spool.read_parcel(offset, min(count, start - offset))
        return self._from_memory(offset, count)

    def release(self, offset: int) -> None:
        """Forget the draws before `offset`."""
        self.first = first = max(self.first, min(offset, self.end))
        if (spool := self._spool) and first >= spool.end and self._owns_file:
            self._spool, self._spill_at = None, MEMORY_BYTES
            with contextlib.suppress(OSError):  # the service would drop its draws as repeats
                spool.remove()
        start, memory = self._memory
        # The rest is copied, so that waits until it is the smaller part.
        if 2 * (done := (first - start) * self.packing.size) >= len(memory):
            self._keep_from(first, memory[done:])

    def save(self) -> Path:
        """Put everything in one file for good, and return it. Raises OSError if no folder has room."""
        try:
            return self._spill(self.folder).keep()
        except OSError:
            for folder in spare_folders():
                with contextlib.suppress(OSError):
                    return self._spill(folder).keep()
            raise

    def _from_memory(self, offset: int, count: int) -> Parcel:
        (start, memory), size = self._memory, self.packing.size
        if unpackable := self._unpackable:
            if offset in unpackable:
                return Parcel(unpackable[offset], 1, False)
            count = next((step for step in range(count) if offset + step in unpackable), count)
        records = bytes(memory[(offset - start) * size : (offset - start + count) * size])
        return Parcel(records, len(records) // size, bool(self.packing.labels))

    def _parcels_from(self, offset: int) -> Iterator[Parcel]:
        while offset < self.end:
            yield (parcel := self._from_memory(offset, max(1, _PIECE_BYTES // self.packing.size)))
            offset += parcel.draws

    def _keep_from(self, first: int, memory: bytearray) -> None:
        self._memory = first, memory
        if self._unpackable:
            self._unpackable = {
                number: draw for number, draw in self._unpackable.copy().items() if number >= first
            }

    def _spill(self, folder: Path) -> Spool:
        """Bring all the draws into a file in the folder. If that raises, they are where they were."""
        spool = earlier = self._spool
        if spool is None:
            spool = Spool.create(folder, self.opening._replace(offset=self.first), self.packing)
        elif not spool.path.parent.samefile(folder):
            spool = spool.copy_to(folder)
        try:
            spool.append(self._parcels_from(spool.end))
        except OSError:
            if spool is not earlier:
                spool.remove()
            raise
        self._spool = spool
        self._keep_from(spool.end, bytearray())
        if earlier and earlier is not spool:
            earlier.remove()
        return spool
