"""A file object that keeps exceptions away from HDF5, which mishandles them.

HDF5 crashes the process when the disk fills up. And h5py spends much of its time in finalisers, where
Python discards any exception, so that it would swallow Ctrl-C.
"""

import io
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self


class ShieldedFile(io.FileIO):
    """Holds back a failure to write, or an interrupt, until `check` or the end of the ``with`` block."""

    def __init__(self, path: Path, mode: str = "w+") -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None
        self._interrupt: BaseException | None = None
        self._handlers: dict[int, Callable[..., object]] = {}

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

    def check(self) -> None:
        if held := self._interrupt or self._failure:
            raise held

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other runs signal handlers
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self.check()

    def _on_signal(self, number: int, frame: object) -> None:
        try:
            self._handlers[number](number, frame)
        except BaseException as interrupt:
            self._interrupt = interrupt.with_traceback(None)
