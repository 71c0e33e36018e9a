"""A sampler's draws relabelled and judged in its own process, with no service, socket or store.

The sampler's thread only copies each draw into a queue. A thread of ours takes them in batches. It starts
with the first draw, when the sampler has forked its workers, and compiles the kernels during warm-up.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from streamrelabel.adapters.destination import Destination
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.diagnostics.monitor import ChainStatus, Monitor
from streamrelabel.draws import WARMUP, ChainId, Choice, Chunk
from streamrelabel.engine.engine import Engine, warm
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.report import Report

_BATCH_SECONDS = 0.5
# A look at the run infers its options and makes a report, while the sampler waits for the interpreter. The
# pause after it is 100 times its cost, as far as the user's patience goes, and never under 4 times its cost.
_USUAL_PAUSE, _LEAST_PAUSE = 100, 4
# That patience is some seconds, or a share of the run so far. With auto_stop, a look may save the rest of it.
_PATIENCE, _AUTO_STOP_PATIENCE = (5.0, 0.1), (2.0, 0.04)


def wanted_pause(cost: float, age: float, *, is_stoppable: bool) -> float:
    """Return the seconds between looks of this cost, in a run of this age."""
    seconds, share = _AUTO_STOP_PATIENCE if is_stoppable else _PATIENCE
    return min(_USUAL_PAUSE * cost, max(seconds, share * age))


class LocalRun:
    """One run's relabeller and monitor."""

    def __init__(
        self, schema: Schema, given: Mapping[str, Any], length: int | None, naming: Naming | None = None
    ) -> None:
        options, self._criteria = parse_options(given)
        self._engine, self._length = Engine(schema, options), length
        self._monitor = Monitor(self._engine.layout, self._criteria, naming)
        self._received: dict[ChainId, int] = {}
        self.is_warming_up, self.should_stop = True, False
        warm(self._engine.layout)

    def send(self, chunk: Chunk) -> None:
        chunk = chunk._replace(values=self._engine.layout.schema.conform(chunk.values, many=True))
        self._monitor.update(chunk, self._choose(chunk))
        self._received[chunk.chain] = chunk.start + len(chunk.flags)
        self.is_warming_up &= bool(chunk.is_early(self._criteria.discard).all())

    def _choose(self, chunk: Chunk) -> Choice:
        """Leave warm-up as it is: the view shows only its length and trace, and the result is made afresh."""
        count = int(np.logical_and.accumulate(chunk.flags & WARMUP != 0).sum())
        warmup = self._engine.layout.identity(count)._replace(flags=chunk.flags[:count])
        if count == len(chunk.flags):
            return warmup
        values = {name: array[count:] for name, array in chunk.values.items()}
        rest = Chunk(chunk.chain, chunk.start + count, values, chunk.logp[count:], chunk.flags[count:])
        return Choice.join([warmup, self._engine.relabel(rest)])

    def report(self, name: str, chains: int, rates: Mapping[ChainId, float]) -> Report:
        statuses = {
            chain: ChainStatus("closed", length=self._length)
            if received == self._length
            else ChainStatus("sampling", rates.get(chain), length=self._length)
            for chain, received in sorted(self._received.items())
        }
        report = self._monitor.report(name, statuses, announced=chains or None)
        self.should_stop |= self._criteria.auto_stop and self._monitor.should_stop
        return report


class InProcess(Publishers):
    """Takes an adapter's draws as its base does, and gives `show` the reports on them."""

    def __init__(self, destination: Destination, show: Callable[[Report], None]) -> None:
        super().__init__(destination)
        self._show = show
        self._queue: deque[Chunk] = deque()
        self._local: LocalRun | None = None
        self._first_seen: dict[ChainId, tuple[float, int]] = {}  #: when, and with how many draws
        self._ended = threading.Event()
        self._thread: threading.Thread | None = None

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        with suppress(KeyboardInterrupt):  # which must not cost the sampler's result
            if self._thread:
                self._thread.join()

    def _take(self, chunk: Chunk) -> None:
        self._queue.append(chunk)
        if not self._thread:
            self._thread = threading.Thread(target=self._work, name="streamrelabel-live", daemon=True)
            self._thread.start()

    def _open(self, schema: Schema, options: Mapping[str, Any], correction: str | None) -> LocalRun:
        if correction:
            self.destination.say(correction)
        self._local = LocalRun(schema, options, self.length, self.naming)
        return self._local

    def _say_settled_doubts(self, doubts: tuple[str, ...]) -> None:
        """Leave them to the finished draws, which decide the result."""

    def _work(self) -> None:
        due = began = time.monotonic()
        try:
            while not (self._ended.wait(_BATCH_SECONDS) or self.failed):
                if (now := time.monotonic()) >= due:
                    self._drain()
                    due = now + self._look(now - began)
                elif self._local and self._local.is_warming_up:
                    self._drain()
                    if self._local.is_warming_up:  # when a report costs next to nothing
                        self._report(self._local)
        except Exception as error:
            self.give_up(error)
        self._queue.clear()

    def _drain(self) -> None:
        for chunk in Chunk.by_chain([self._queue.popleft() for _ in range(len(self._queue))]):
            self._pass_on(chunk)
            self._first_seen.setdefault(chunk.chain, (time.monotonic(), chunk.start + len(chunk.flags)))

    def _look(self, age: float) -> float:
        """Return the seconds from the start of this look to the next."""
        began, earlier = time.thread_time(), self._local
        self._choose_options()
        if self._local and not self._ended.is_set():
            self._report(self._local)
        cost = time.thread_time() - began
        least = (1 + _LEAST_PAUSE) * cost if self._local is earlier else 0  # a new run may have compiled
        is_stoppable = bool(self.destination.options.get("auto_stop"))
        return max(wanted_pause(cost, age, is_stoppable=is_stoppable), least)

    def _report(self, run: LocalRun) -> None:
        now = time.monotonic()
        rates = {
            chain: (self.sent[chain] - draws) / (now - since)
            for chain, (since, draws) in self._first_seen.items()
            if now - since > _BATCH_SECONDS
        }
        self._show(run.report(self.run, self.count, rates))
