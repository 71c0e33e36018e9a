"""A file object that defers write errors, because HDF5 crashes the process when the disk fills up."""

import io
from pathlib import Path
from typing import Any


class ShieldedFile(io.FileIO):
    """Hides a failure to write from HDF5, and raises it on leaving the ``with`` block."""

    def __init__(self, path: Path, mode: str = "w+") -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)  # its frames would outlive HDF5's buffer
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self._failure:
            raise self._failure
