"""The draws that a Publisher holds until they are acknowledged: the newest in memory, the rest on disk."""

from pathlib import Path
from typing import Self

from streamrelabel.client.spool import Spool
from streamrelabel.wire.messages import Open

MEMORY_BYTES = 16 * 2**20
_SPILL_BYTES = 2**20  # once there is a file, small writes keep each send short


class Backlog:
    """The sender's draws from number `first` up to `end`, packed."""

    def __init__(self, opening: Open, record_size: int, folder: Path) -> None:
        self.opening = opening
        self.record_size = record_size
        self.folder = folder
        self.first = self.end = opening.offset
        self._memory = bytearray()
        self._spool: Spool | None = None
        self._spill_at = MEMORY_BYTES

    @classmethod
    def of(cls, spool: Spool) -> Self:
        backlog = cls(spool.opening, spool.record_size, spool.path.parent)
        backlog._spool, backlog.end = spool, spool.end
        return backlog

    def append(self, records: bytes) -> None:
        """An OSError means that the disk refused them. They are kept in memory all the same."""
        self._memory += records
        self.end += len(records) // self.record_size
        if len(self._memory) > self._spill_at:
            self._spill_at = len(self._memory) + MEMORY_BYTES  # when to try again, should this fail
            self._spill()
            self._spill_at = _SPILL_BYTES

    def read(self, offset: int, count: int) -> bytes:
        """Return from one to `count` draws, starting at `offset`."""
        if self._spool and offset < self._spool.end:
            return self._spool.read(offset, count)
        start = len(self._memory) - (self.end - offset) * self.record_size
        return bytes(self._memory[start : start + count * self.record_size])

    def release(self, offset: int) -> None:
        """Forget the draws before `offset`."""
        self.first = max(self.first, min(offset, self.end))
        if self._spool and self.first >= self._spool.end:
            self._spool.remove()
            self._spool, self._spill_at = None, MEMORY_BYTES
        del self._memory[: max(0, len(self._memory) - (self.end - self.first) * self.record_size)]

    def save(self) -> Path:
        """Put everything on disk for good, and return the file."""
        return self._spill().keep()

    def _spill(self) -> Spool:
        if self._spool is None:
            self._spool = Spool.create(self.folder, self.opening._replace(offset=self.first))
        self._spool.append(self._memory)
        self._memory = bytearray()
        return self._spool
