"""A Monitor that follows a run in the store, and is saved now and then to make a restart quick."""

import contextlib
import time
import weakref
from pathlib import Path

import numpy as np

from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import well_formed
from streamrelabel.service.problems import Problems, log
from streamrelabel.store.checkpoints import UNUSABLE, Schedule, load_arrays, save_arrays
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.reader import PAGE_BYTES, StoreReader, by_chain
from streamrelabel.store.tables import cache_file

_VISIT_SECONDS = 1.0


class StoredMonitor:
    """The saved file is only a cache: without it, the run's draws are read again."""

    def __init__(self, folder: Path, run_id: int, trusted: int) -> None:
        self._reader = StoreReader(folder)
        weakref.finalize(self, self._reader.close).atexit = False
        self.run = run = self._reader.run(run_id)
        #: The stored draws that had to be left out.
        self.damage = Problems()
        self._path = cache_file(folder, run.id)
        self._schedule = Schedule(seconds=2.0)
        layout, naming = Layout(run.schema, run.options), well_formed(run.naming)
        try:
            self.monitor = Monitor(layout, run.criteria, naming)
            self._seq = self._restore(trusted)
        except UNUSABLE:
            self.monitor, self._seq = Monitor(layout, run.criteria, naming), 0
            self.remove_saved()

    def catch_up(self, head: int) -> bool:
        """Read on for a second at most. Return whether that reached `head`, or the last committed draw."""
        began = time.thread_time()
        head = min(head, self._reader.extent(self.run.id)[0])
        for blocks in self._reader.pages(self.run.id, self._seq, head, 4 * PAGE_BYTES, self._skip):
            for chunk, choice in by_chain(self.run, blocks):
                self.monitor.update(chunk, choice)
            self._seq = blocks[-1].end
            if time.thread_time() - began > _VISIT_SECONDS:
                break
        self._schedule.work += time.thread_time() - began
        if self._schedule.due and not self.damage.recent():
            self._save()
        return self._seq >= head

    def remove_saved(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()

    def _skip(self, damage: DamagedDraws) -> None:
        self._seq += damage.count
        if self.damage.add(str(damage)):
            log.warning("%s", damage)

    def _restore(self, trusted: int) -> int:
        state = load_arrays(self._path)
        seq = int(state.pop("service.seq"))
        if seq > trusted:
            raise ValueError("a power cut took draws from the store that the cache has seen")
        self.monitor.restore(state)
        return seq

    def _save(self) -> None:
        partial = self._path.with_suffix(".partial")
        with self._schedule.saving(), contextlib.suppress(OSError):
            try:
                partial.parent.mkdir(exist_ok=True)
                with partial.open("wb") as file:
                    save_arrays(file, self.monitor.state() | {"service.seq": np.array(self._seq)})
                partial.replace(self._path)
            finally:
                partial.unlink(missing_ok=True)
