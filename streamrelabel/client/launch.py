"""Where a chain comes from, so that the service can keep apart two scripts that use one run name."""

import functools
import hashlib
import multiprocessing
import os
import platform
import sys
import time
from pathlib import Path

_NAMED_BY = ("STREAMRELABEL_LAUNCH", "SLURM_ARRAY_JOB_ID")


def this_launch() -> str:
    """Identify this process, or the parent of a multiprocessing worker."""
    parent = multiprocessing.parent_process()
    return _digest(platform.node(), parent.pid if parent else os.getpid())


def this_program() -> str | None:
    """Identify what chains that are started apart have in common, if anything shows it."""
    for variable in _NAMED_BY:
        if name := os.environ.get(variable):
            return _digest(variable, name)
    return _script()


def this_moment() -> tuple[str, int]:
    """Return the name of a clock that never goes back, and its microseconds.

    Processes of one machine share it until that restarts. Where the system does not name its start, the time
    of that stands in: setting the wall clock then only makes two moments incomparable.
    """
    try:
        start: object = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        start = round((time.time() - time.perf_counter()) / 60)
    return _digest(platform.node(), start), time.perf_counter_ns() // 1000


@functools.cache
def _script() -> str | None:
    """A script is known by its name and text, since its folder may differ from node to node."""
    try:
        path = Path(sys.modules["__main__"].__file__ or "")
        # An installed program, such as a Dask worker or a notebook's kernel, runs anyone's code.
        if {"site-packages", "dist-packages"} & set(path.parts) or path.parent == Path(sys.executable).parent:
            return None
        return _digest(path.name, path.read_bytes()) if path.is_file() else None
    except (AttributeError, KeyError, OSError):
        return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
