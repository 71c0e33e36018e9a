"""Syncing the store's log on a thread, so that SQLite's own sync, which holds up a commit, is short."""

import contextlib
import queue
import threading
from pathlib import Path

from streamrelabel.store.tables import FILE_NAME
from streamrelabel.syncing import sync

_FLUSH_BYTES = 2**21
_COMMIT_BYTES = 2**14  # the least that a commit adds to the log: two pages


class Flusher:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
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
            with contextlib.suppress(OSError):  # SQLite's own sync reports any failure
                sync_log(self._folder)


def sync_log(folder: Path) -> None:
    """Make all that has been committed outlast a power cut. Any thread may call this."""
    # SQLite holds no lock on the log, so closing it drops none.
    with (folder / f"{FILE_NAME}-wal").open("r+b", buffering=0) as log:
        sync(log.fileno())
