"""The numbers of a finished file, kept on disk between passes, as reading them back is ten times quicker."""

import math
import os
import tempfile
import weakref
from collections.abc import Hashable
from typing import IO, Any

import numpy as np

from streamrelabel.draws import Array


class ParsedBlocks:
    """Arrays by key, in a temporary file that has no name. If the disk fills up, all are forgotten."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._is_full = False
        #: Each block's first byte, the shapes and types of its arrays, and its note.
        self._blocks: dict[Hashable, tuple[int, list[tuple[tuple[int, ...], np.dtype]], Any]] = {}

    def keep(self, key: Hashable, arrays: list[Array], note: Any) -> None:
        """Store some C-contiguous arrays. A small `note` stays in memory."""
        if self._is_full:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.seek(0, os.SEEK_END)
            self._is_full = any(self._file.write(array.data) < array.nbytes for array in arrays)
            self._blocks[key] = start, [(array.shape, array.dtype) for array in arrays], note
        except OSError:
            self._is_full = True
        if self._is_full and self._file:
            self._file.close()  # the output may need the room

    def find(self, key: Hashable) -> tuple[list[Array], Any] | None:
        """Return new copies of the arrays that were kept under a key, with their note."""
        if self._file is None or self._is_full or key not in self._blocks:
            return None
        start, forms, note = self._blocks[key]
        self._file.seek(start)
        return [
            np.fromfile(self._file, dtype, math.prod(shape)).reshape(shape) for shape, dtype in forms
        ], note
