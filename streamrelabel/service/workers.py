"""Work that would hold up the socket loop, done on threads. Kernels and SQLite release the GIL."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from streamrelabel.service.mailbox import Mailbox

Result = TypeVar("Result")


class Workers:
    """Each job has a thread of its own, so none waits for another. Callers bound how many they start."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self._threads: set[threading.Thread] = set()

    def start(self, job: Callable[[], Result], then: Callable[[Result], object]) -> None:
        """Do `job`, which must not raise, and have the loop call `then` with its result."""

        def work() -> None:
            result = job()
            self._mailbox.post(lambda: then(result))
            self._threads.discard(thread)

        self._threads.add(thread := threading.Thread(target=work, name="streamrelabel-worker", daemon=True))
        thread.start()

    def wait(self, seconds: float) -> bool:
        """Return whether every job has ended within the time."""
        deadline = time.monotonic() + seconds
        for thread in self._threads.copy():
            thread.join(max(0, deadline - time.monotonic()))
        return not self._threads
