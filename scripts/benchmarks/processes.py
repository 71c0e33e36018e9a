"""A service's use of the machine, in all its processes."""

import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import psutil

import streamrelabel as sr


class Processes:
    """A service's own process, and those that it has started."""

    def __init__(self, pid: int) -> None:
        self.pid, self.main = pid, psutil.Process(pid)
        self._all = [self.main, *self.main.children(recursive=True)]

    def seconds(self) -> list[float]:
        """Return each one's processor time so far, the service's own first."""
        return [sum(process.cpu_times()[:2]) for process in self._all]

    def share_of_a_core(self, seconds: float) -> float:
        before = sum(self.seconds())
        time.sleep(seconds)
        return (sum(self.seconds()) - before) / seconds

    def memory(self) -> int:
        """The libraries that they share count once for each."""
        return sum(process.memory_info().rss for process in self._all)

    @contextlib.contextmanager
    def memory_samples(self) -> Iterator[list[int]]:
        samples, done = [], threading.Event()

        def sample() -> None:
            while not done.wait(0.02):
                samples.append(self.memory())

        with ThreadPoolExecutor(1) as thread:
            thread.submit(sample)
            try:
                yield samples
            finally:
                done.set()


@contextlib.contextmanager
def measured_service(store: str | None = None) -> Iterator[tuple[sr.LocalService, Processes]]:
    others = set(psutil.Process().children())
    with sr.LocalService(store) as service:
        (process,) = set(psutil.Process().children()) - others
        yield service, Processes(process.pid)
