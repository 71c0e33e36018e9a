"""Saving what was learnt from a run's draws, so that a restart need not read them all again."""

import io
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from streamrelabel.draws import Array

#: What a state that is damaged, or from a release with other arrays, raises on its way back in.
UNUSABLE = (OSError, EOFError, LookupError, ValueError, TypeError, zipfile.BadZipFile)


class Schedule:
    """A checkpoint is due when redoing the work since the last would take longer than `seconds`.

    A large state is saved less often, to keep saving under a tenth of the work.
    """

    def __init__(self, seconds: float) -> None:
        self.work = 0.0
        self._least = self._bar = seconds

    @property
    def due(self) -> bool:
        return self.work > self._bar

    @contextmanager
    def saving(self) -> Iterator[None]:
        began, self.work = time.thread_time(), 0.0
        yield
        self._bar = max(self._least, 10 * (time.thread_time() - began))


def save_arrays(target: IO[bytes], state: dict[str, Array]) -> None:
    np.savez(target, **state)  # type: ignore[arg-type]


def load_arrays(source: bytes | Path) -> dict[str, Array]:
    with np.load(io.BytesIO(source) if isinstance(source, bytes) else source, allow_pickle=False) as arrays:
        return dict(arrays)
