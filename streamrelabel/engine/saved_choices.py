"""Choices kept on disk between one pass over finished draws and the next."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from streamrelabel.draws import Choice, Chunk
from streamrelabel.errors import InputError

_BYTES_IN_MEMORY = 2**24


class SavedChoices:
    """Records one pass's choices, and pairs them with the same chunks when those are read again."""

    def __enter__(self) -> Self:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)
        self._record = np.dtype([])
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def recording(self, pairs: Iterable[tuple[Chunk, Choice]]) -> Iterator[tuple[Chunk, Choice]]:
        """Pass the pairs on, and keep their choices in place of any earlier ones."""
        self._file.seek(0)
        self._file.truncate()
        for chunk, choice in pairs:
            arrays = {name: array for name, array in choice._asdict().items() if array is not None}
            if not self._record.names:
                self._record = np.dtype([(name, each.dtype, each.shape[1:]) for name, each in arrays.items()])
            records = np.empty(len(choice.flags), self._record)
            for name, array in arrays.items():
                records[name] = array
            self._file.write(records.tobytes())
            yield chunk, choice

    def replay(self, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, Choice]]:
        left = self._file.seek(0, io.SEEK_END)
        self._file.seek(0)
        for chunk in chunks:
            size = len(chunk.logp) * self._record.itemsize
            if (left := left - size) < 0:
                break
            records = np.frombuffer(self._file.read(size), self._record)
            yield chunk, Choice(**{name: records[name].copy() for name in self._record.names or ()})
        if left:
            change = "more draws appeared" if left < 0 else "some draws vanished"
            raise InputError(f"{change} between two passes: wait for the run to end, or `follow` its files")
