"""How other threads, and signals, get the socket loop's attention."""

import contextlib
import socket
from collections import deque
from collections.abc import Callable


class Mailbox:
    def __init__(self) -> None:
        self.bell, self.button = socket.socketpair()
        self.bell.setblocking(False)
        self.button.setblocking(False)
        self._jobs: deque[Callable[[], object]] = deque()

    def post(self, job: Callable[[], object]) -> None:
        """Have the loop call `job`."""
        self._jobs.append(job)
        with contextlib.suppress(OSError):  # it is ringing already, or the loop has ended
            self.button.send(b"!")

    def run_jobs(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self.bell.recv(4096)
        while self._jobs:
            self._jobs.popleft()()

    def close(self) -> None:
        self.bell.close()
        self.button.close()
