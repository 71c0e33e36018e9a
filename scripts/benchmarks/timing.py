"""Timing rivals in turn, so that a busy machine slows them alike."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

Work = Callable[[], object]


def cpu_seconds() -> float:
    """The CPU time of this process and of those that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


#: What `median_seconds` reads. On a busy machine, `--cpu` sets it to `cpu_seconds`.
clock: Callable[[], float] = time.perf_counter


def median_seconds(*works: Work, repeats: int = 7) -> list[float]:
    """A first round only warms up."""

    def seconds(work: Work) -> float:
        start = clock()
        work()
        return clock() - start

    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def python(*arguments: str) -> Work:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
