"""Numba's cache on disk, named and sealed so that only the right code is ever loaded from it.

Numba watches a kernel's own source file, but not the files of the kernels that it calls, and it runs
whatever a cache file holds. So the files are named after all that their code depends on, and a checksum
beside them shows whether they are as they were written.
"""

import contextlib
import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import llvmlite.binding
import numba


def digest(parts: Iterable[object]) -> str:
    """Return 16 hexadecimal digits that change when any part's `repr` does."""
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:16]


@functools.cache
def compiler() -> tuple[str, ...]:
    """Name the compiler and its target. A cluster's nodes may share a cache, but not a processor."""
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return numba.__version__, llvmlite.__version__, llvmlite.binding.get_host_cpu_name(), features


class CachedFiles:
    """The files in a folder that have `tag` in their names: one kernel's index and machine code."""

    def __init__(self, folder: str, tag: str, source: str) -> None:
        self._folder, self._pattern = Path(folder), f"*{tag}*.nb[ic]"
        self._seal = self._folder / f"{tag}.sha256"
        self._stamp = b"%d" % Path(source).stat().st_mtime_ns  # Numba compiles again if this has changed

    def are_sealed(self) -> bool:
        """Whether the files are there, and unchanged since `seal`."""
        try:
            return self._seal.read_bytes() == self._checksum()
        except OSError:
            return False

    def discard(self) -> None:
        for path in self._folder.glob(self._pattern):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        """Record the checksum of files that have just been written."""
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            self._seal.write_bytes(self._checksum())

    def _checksum(self) -> bytes:
        files = sorted(self._folder.glob(self._pattern))
        return self._stamp + b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files)
