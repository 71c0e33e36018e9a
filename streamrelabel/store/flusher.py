"""Syncing the store's log on a thread, so that SQLite's own sync, which holds up a commit, is short."""

import contextlib
import os
import queue
import threading
from pathlib import Path

_FLUSH_BYTES = 2**21
_COMMIT_BYTES = 2**14  # the least that a commit adds to the log: two pages


class Flusher:
    def __init__(self, log: Path) -> None:
        self._log = log
        self._unflushed = 0
        self._requests: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False: end
        self._thread = threading.Thread(target=self._work, name="streamrelabel-flush", daemon=True)
        self._thread.start()

    def note_commit(self, size: int) -> None:
        """Count a commit of so many bytes of draws."""
        self._unflushed += size + _COMMIT_BYTES
        if self._unflushed > _FLUSH_BYTES and self._requests.empty():
            self._unflushed = 0
            self._requests.put(True)

    def close(self) -> None:
        self._requests.put(False)
        self._thread.join()

    def _work(self) -> None:
        while self._requests.get():
            # SQLite holds no lock on the log, so closing it drops none. Its own sync reports any failure.
            with contextlib.suppress(OSError), self._log.open("r+b", buffering=0) as log:
                os.fsync(log.fileno())
