"""Noticing that a store's files have gone. SQLite would go on writing to them, with no error."""

import math
import time
from pathlib import Path

_CHECK_SECONDS = 0.25


class Watch:
    """Looks at an open database and its log by their names. Opening them would drop SQLite's locks."""

    def __init__(self, database: Path) -> None:
        self._paths = [database.absolute(), database.absolute().with_name(f"{database.name}-wal")]
        self._identities, self._size = self._look()
        self._checked = -math.inf
        #: Until space has been given back, a smaller file must have been written over.
        self.may_shrink = False

    def is_lost(self) -> bool:
        """Return whether the files are missing or are others. An answer of False holds for a moment."""
        if (now := time.monotonic()) - self._checked < _CHECK_SECONDS:
            return False
        try:
            identities, size = self._look()
        except OSError:
            return True
        if identities != self._identities or (size < self._size and not self.may_shrink):
            return True
        self._checked, self._size = now, size
        return False

    def _look(self) -> tuple[list[tuple[int, int]], int]:
        files = [path.stat() for path in self._paths]
        return [(file.st_dev, file.st_ino) for file in files], files[0].st_size
