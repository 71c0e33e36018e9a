"""Diagnostics on a thread of their own. It reads draws back from the store, so no queue of them can grow."""

import json
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrelabel import report as reports
from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import Array, ChainId
from streamrelabel.service.problems import log
from streamrelabel.service.stored_monitor import StoredMonitor
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.tables import StoredRun
from streamrelabel.wire.messages import Report

SHARE_OF_A_CORE = 0.2
_MOST_PROBABILITIES = 2_000_000  # at up to 24 characters each, they leave room in a message for the report


class Snapshot(NamedTuple):
    """What a report needs beside the draws. `run` is as it was when it came into memory."""

    run: StoredRun
    name: str
    version: int
    head: int
    statuses: dict[ChainId, ChainStatus]
    announced: int | None
    stopping: bool
    ended: bool
    problems: list[str]
    classify: bool


class Finding(NamedTuple):
    report: Report
    verdict: str
    version: int  #: of the snapshot, or 0 while older draws are still being read
    should_stop: bool
    classified: Report | None


class Reporter:
    """Takes the runs in turn, and rests after each for four times as long as it worked."""

    def __init__(self, folder: Path, deliver: Callable[[Finding], None]) -> None:
        self._folder, self._deliver = folder, deliver
        self._changed = threading.Condition()
        self._waiting: dict[int, Snapshot | None] = {}  # None: the run has left memory
        self._monitors: dict[int, StoredMonitor] = {}
        self._closing = False
        self._serial = 0
        self._thread = threading.Thread(target=self._work, name="streamrelabel-reports", daemon=True)
        self._thread.start()

    def submit(self, run_id: int, snapshot: Snapshot | None) -> None:
        """Ask for a report, in place of any that is still waiting. With None, let the run go."""
        with self._changed:
            self._waiting[run_id] = snapshot
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(10)

    def _work(self) -> None:
        with StoreReader(self._folder) as reader:
            rest_ends = 0.0
            while job := self._next(rest_ends):
                run_id, snapshot = job
                began = time.thread_time()
                try:
                    self._attend(reader, run_id, snapshot)
                except Exception:  # one run's failure must not end the others' reports
                    self._monitors.pop(run_id, None)
                    log.exception("a report on run %r failed", snapshot.name if snapshot else run_id)
                rest = (time.thread_time() - began) * (1 / SHARE_OF_A_CORE - 1)
                rest_ends = max(rest_ends, time.monotonic() + rest * bool(snapshot and not snapshot.ended))

    def _next(self, rest_ends: float) -> tuple[int, Snapshot | None] | None:
        """Someone is likely to be waiting for an ended run's report, so that cuts a rest short."""
        with self._changed:
            while not self._closing:
                rest = rest_ends - time.monotonic()
                for run_id, snapshot in self._waiting.items():
                    if rest <= 0 or snapshot is None or snapshot.ended:
                        return run_id, self._waiting.pop(run_id)
                self._changed.wait(rest if self._waiting else None)
            return None

    def _attend(self, reader: StoreReader, run_id: int, snapshot: Snapshot | None) -> None:
        if snapshot is None:
            self._monitors.pop(run_id, None)
            return
        if run_id not in self._monitors:
            self._monitors[run_id] = StoredMonitor(snapshot.run, self._folder)
        level = self._monitors[run_id].catch_up(reader, snapshot.head)
        if not level:
            with self._changed:
                self._waiting.setdefault(run_id, snapshot)
        if level or not snapshot.ended:
            self._deliver(self._report(snapshot, level))
        if level and snapshot.ended:
            self._monitors[run_id].remove_saved()

    def _report(self, snapshot: Snapshot, level: bool) -> Finding:
        run = snapshot.run
        monitor = self._monitors[run.id].monitor
        fields: reports.Report = monitor.report(
            snapshot.name, snapshot.statuses, announced=snapshot.announced, ended=snapshot.ended
        )
        should_stop = run.criteria.auto_stop and monitor.should_stop and not snapshot.ended
        stopping = snapshot.stopping or should_stop
        fields["confirmed"], fields["stopping"] = monitor.should_stop, stopping
        fields["problems"] = snapshot.problems
        # From the clock, so that serials go on rising after a restart.
        self._serial = max(self._serial + 1, time.time_ns() // 1000)
        report = Report(run.id, self._serial, snapshot.ended, json.dumps(fields, allow_nan=False))
        classified = None
        if snapshot.classify:
            classified = report._replace(json=json.dumps(_classified(fields, monitor.classification())))
        return Finding(report, fields["verdict"], snapshot.version * level, should_stop, classified)


def _classified(fields: reports.Report, tables: dict[str, Array]) -> dict[str, Any]:
    if (count := sum(table.size for table in tables.values())) > _MOST_PROBABILITIES:
        remedy = f"The classification's {count:,} probabilities do not fit a message: use `export` instead."
        return {**fields} | {"classification": None, "warnings": [*fields["warnings"], remedy]}
    lists = {name: np.ma.masked_invalid(table).tolist() for name, table in tables.items()}
    return {**fields} | {"classification": lists}
