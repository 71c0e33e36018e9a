"""Making one run's reports. It reads the draws back from the store, so no queue of them can grow."""

import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import Array, ChainId
from streamrelabel.report import Report
from streamrelabel.service.problems import log
from streamrelabel.service.stored_monitor import StoredMonitor
from streamrelabel.store.tables import StoredRun
from streamrelabel.wire import messages

_MOST_PROBABILITIES = 2_000_000  # at up to 24 characters each, they leave room in a message for the report
_ITEMS_AT_ONCE = 256


class Snapshot(NamedTuple):
    """What a report needs beside the draws."""

    name: str
    version: int
    head: int
    statuses: dict[ChainId, ChainStatus]
    announced: int | None
    stopping: bool
    ended: bool
    failure: str | None
    problems: list[str]
    classify: bool


class Finding(NamedTuple):
    report: messages.Report
    verdict: str
    version: int  #: of the snapshot, or 0 while older draws are still being read
    should_stop: bool
    classified: messages.Report | None


class Reporter:
    """Any one thread at a time may use it."""

    def __init__(self, run: StoredRun, folder: Path) -> None:
        self._run, self._folder = run, folder
        self._stored: StoredMonitor | None = None
        self._serial = 0
        #: The processor time that the last call of `look` took. The first, which loads code, counts as none.
        self.seconds = 0.0

    def look(self, snapshot: Snapshot) -> Finding | Exception | None:
        """Read on and report. An ended run gives None until all of it has been read."""
        began, is_first = time.thread_time(), self._stored is None
        try:
            self._stored = stored = self._stored or StoredMonitor(self._run, self._folder)
            is_level = stored.catch_up(snapshot.head)
            if snapshot.ended and is_level:
                stored.remove_saved()
            return self._report(stored, snapshot, is_level) if is_level or not snapshot.ended else None
        except Exception as error:
            self._stored = None
            log.exception("a report on run %r failed", snapshot.name)
            return error
        finally:
            self.seconds = 0.0 if is_first else time.thread_time() - began

    def _report(self, stored: StoredMonitor, snapshot: Snapshot, is_level: bool) -> Finding:
        monitor = stored.monitor
        fields: Report = monitor.report(
            snapshot.name, snapshot.statuses, announced=snapshot.announced, ended=snapshot.ended
        )
        is_confirmed = monitor.should_stop and not snapshot.failure
        should_stop = self._run.criteria.auto_stop and is_confirmed and not snapshot.ended
        fields["confirmed"], fields["stopping"] = is_confirmed, snapshot.stopping or should_stop
        fields["problems"] = list(dict.fromkeys([*snapshot.problems, *stored.damage.recent()]))
        if snapshot.failure:
            fields["verdict"] = "check-labels"
            fields["reason"] = (
                f"The {snapshot.failure}, so later draws are kept as sent. "
                "`streamrelabel export --method NAME` relabels them all with another."
            )
        # From the clock, so that serials go on rising after a restart.
        self._serial = max(self._serial + 1, time.time_ns() // 1000)
        report = messages.Report(self._run.id, self._serial, snapshot.ended, _as_json(fields))
        classified = None
        if snapshot.classify:
            classified = report._replace(json=_as_json(_classified(fields, monitor.classification())))
        return Finding(report, fields["verdict"], snapshot.version * is_level, should_stop, classified)


def _classified(fields: Report, tables: dict[str, Array]) -> dict[str, Any]:
    if (count := sum(table.size for table in tables.values())) > _MOST_PROBABILITIES:
        remedy = f"The classification's {count:,} probabilities do not fit a message: use `export` instead."
        return {**fields, "classification": None, "warnings": [*fields["warnings"], remedy]}
    return {**fields, "classification": tables}


def _as_json(value: Any) -> str:
    """Encode long lists in pieces, since the encoder holds the GIL, and with it the socket loop."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(str(name))}: {_as_json(v)}" for name, v in value.items()) + "}"
    if isinstance(value, list | np.ndarray) and len(value) > _ITEMS_AT_ONCE:
        starts = range(0, len(value), _ITEMS_AT_ONCE)
        return "[" + ", ".join(_as_json(value[at : at + _ITEMS_AT_ONCE])[1:-1] for at in starts) + "]"
    if isinstance(value, np.ndarray):
        value = np.ma.masked_invalid(value).tolist()
    return json.dumps(value, allow_nan=False)
