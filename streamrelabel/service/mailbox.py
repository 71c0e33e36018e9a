"""How other threads, and signals, get the socket loop's attention."""

import contextlib
import socket
from collections import deque
from collections.abc import Callable


class Mailbox:
    def __init__(self) -> None:
        self.reading_end, self.writing_end = socket.socketpair()
        self.reading_end.setblocking(False)
        self.writing_end.setblocking(False)
        self._jobs: deque[Callable[[], object]] = deque()

    def post(self, job: Callable[[], object]) -> None:
        """Have the loop call `job`."""
        self._jobs.append(job)
        with contextlib.suppress(OSError):  # the loop has been woken already, or the loop has ended
            self.writing_end.send(b"!")

    def run_jobs(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self.reading_end.recv(4096)
        while self._jobs:
            self._jobs.popleft()()

    def close(self) -> None:
        self.reading_end.close()
        self.writing_end.close()
