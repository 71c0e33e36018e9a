"""Timing rivals in turn, so that a busy machine slows them alike."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

Work = Callable[[], object]


def median_seconds(*works: Work, repeats: int = 7) -> list[float]:
    """A first round only warms up."""

    def seconds(work: Work) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def python(*arguments: str) -> Work:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
