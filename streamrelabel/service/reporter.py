"""Making one run's reports. It reads the draws back from the store, so no queue of them can grow."""

import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import Array
from streamrelabel.errors import Error
from streamrelabel.report import Report
from streamrelabel.service.problems import log
from streamrelabel.service.stored_monitor import StoredMonitor

_MOST_PROBABILITIES = 2_000_000  # at up to 24 characters each, they leave room in a message for the report


class Snapshot(NamedTuple):
    """What a report needs beside the draws. It and the Outcome hold only values that msgpack can."""

    run_id: int
    name: str
    head: int
    trusted: int  #: saved diagnostics of more draws than this date from before a power cut
    statuses: list[Any]  #: each chain's id, then the fields of its ChainStatus
    announced: int | None
    stopping: bool
    ended: bool
    failure: str | None
    problems: list[str]
    classify: bool


class Outcome(NamedTuple):
    """It has no report if it has a failure, or if an ended run has not yet been read to its end."""

    #: The processor time that it took. The first look at a run, which loads code, counts as none.
    seconds: float
    failure: str | None = None
    report: str | None = None
    classified: str | None = None  #: the report with its classification, if that was wanted
    verdict: str = ""
    is_level: bool = False  #: whether it describes all the snapshot's draws
    should_stop: bool = False


class Reporter:
    """Any one thread at a time may use it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: StoredMonitor | None = None

    def look(self, snapshot: Snapshot) -> Outcome:
        """Read on and report."""
        began, is_first, outcome = time.thread_time(), self._stored is None, Outcome(0.0)
        try:
            self._stored = self._stored or StoredMonitor(self._folder, snapshot.run_id, snapshot.trusted)
            is_level = self._stored.catch_up(snapshot.head)
            if snapshot.ended and is_level:
                self._stored.remove_saved()
            if is_level or not snapshot.ended:
                outcome = _report(self._stored, snapshot)._replace(is_level=is_level)
        except Exception as error:
            self._stored, outcome = None, Outcome(0.0, f"{error!r:.200}")
            # An error of our own, as for a run that has just been deleted, needs no traceback.
            log.warning(
                "a report on run %r failed: %s", snapshot.name, error, exc_info=not isinstance(error, Error)
            )
        return outcome if is_first else outcome._replace(seconds=time.thread_time() - began)


def _report(stored: StoredMonitor, snapshot: Snapshot) -> Outcome:
    monitor = stored.monitor
    statuses = {chain: ChainStatus(*status) for chain, *status in snapshot.statuses}
    fields: Report = monitor.report(
        snapshot.name, statuses, announced=snapshot.announced, ended=snapshot.ended
    )
    is_confirmed = monitor.should_stop and not snapshot.failure
    should_stop = bool(stored.run.criteria.auto_stop and is_confirmed and not snapshot.ended)
    fields["confirmed"], fields["stopping"] = is_confirmed, snapshot.stopping or should_stop
    fields["problems"] = list(dict.fromkeys([*snapshot.problems, *stored.damage.recent()]))
    if snapshot.failure:
        fields["verdict"] = "check-labels"
        fields["reason"] = (
            f"The {snapshot.failure}, so later draws are kept as sent. "
            "`streamrelabel export --method NAME` relabels them all with another."
        )
    classified = _as_json(_classified(fields, monitor.classification())) if snapshot.classify else None
    return Outcome(0.0, None, _as_json(fields), classified, fields["verdict"], should_stop=should_stop)


def _classified(fields: Report, tables: dict[str, Array]) -> dict[str, Any]:
    if (count := sum(table.size for table in tables.values())) > _MOST_PROBABILITIES:
        remedy = f"The classification's {count:,} probabilities do not fit a message: use `export` instead."
        return {**fields, "classification": None, "warnings": [*fields["warnings"], remedy]}
    return {**fields, "classification": tables}


def _as_json(fields: Any) -> str:
    return json.dumps(fields, allow_nan=False, default=lambda array: np.ma.masked_invalid(array).tolist())
