"""Numba's cache on disk, made safe against upgrades, full disks and processes that share it.

Numba numbers a kernel's files from 1, and writes the index before the file that it points to. So an entry
can lead to the code of an earlier release, another Numba, other types or another processor: for a moment
while a process saves, and for good if it fails or another saves at once. Numba would run that code.
Here each file says what it was compiled from, and one that is not as expected is compiled again.
"""

import contextlib
import pickle
import zlib
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):
    """The cache of one function. Raises RuntimeError if there is no folder to write to."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        names: Any = self._impl
        self._cache_file = _CheckedFiles(
            self.cache_path, names.filename_base, names.locator.get_source_stamp()
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next start's time
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    # Unpickling a damaged or foreign file can raise anything, and every such failure is a miss.

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (self._identity(key, code), code))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            identity, code = super().load(key)
            if identity == self._identity(key, code):
                return pickle.loads(code)
        return None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return super()._load_index()
        return {}

    def _identity(self, key: Any, code: bytes) -> tuple[Any, ...]:
        """Return Numba's version, the source's stamp, the types and processor, and a checksum."""
        return self._version, self._source_stamp, key, zlib.crc32(code)
