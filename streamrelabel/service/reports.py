"""The socket loop's side of reporting: when to make a run's next report, and who is waiting for it."""

import itertools
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from streamrelabel.service.outbox import Outbox
from streamrelabel.service.registry import Registry
from streamrelabel.service.report_process import ReportProcess
from streamrelabel.service.reporter import Outcome, Snapshot
from streamrelabel.service.run import Run
from streamrelabel.store.tables import StoredReport
from streamrelabel.wire.messages import REPORT, Refusal, Report, Status, topic

SHARE_OF_A_CORE = 0.2  # for the reports of all live runs together
# Unless someone asks, a run's reports take far less. A run that has grown by a twentieth gets the first
# share, and any other the second. Reports come within a second of an event or a pause, three of such growth,
# and ten of any change. Growth counts only if someone is watching, or the run may stop itself.
_GROWTH, _GROWING_SHARE, _QUIET_SHARE = 1.05, 0.02, 0.005
_NEWS_SECONDS, _GROWING_SECONDS, _QUIET_SECONDS = 1.0, 3.0, 10.0
_AT_ONCE, _LONG_SECONDS = 2, 0.5  # a report that has taken this long no longer keeps others waiting
_BURST_SECONDS, _MOST_PAUSE = 0.25, 2.0  # how far ahead of their share reports may get, and be held back
_FRESH_SECONDS = 3.0  # how long `status` waits for a report on the very latest draws of a live run
_ABANDONED_SECONDS = 10.0  # a client that is still waiting asks again well within this
_MOST_DEATHS = 8  # of the process that makes reports, in a row, before a run's report counts as failed
# Each start of a service has its own serials. They lie above the microseconds that earlier releases used.
_FIRST_SERIAL, _SERIALS_A_START = 2**52, 2**30


class Waiter(NamedTuple):
    request: Status
    version: int
    since: float
    asked: float


class Job(NamedTuple):
    snapshot: Snapshot
    version: int  #: the run's, when the snapshot was taken


class Finding(NamedTuple):
    report: Report
    verdict: str
    version: int  #: of the job, or 0 while older draws are still being read
    classified: Report | None


@dataclass(eq=False)
class Reporting:
    """Where one run's reports have got to."""

    run: Run
    key: int  #: by which the process knows it
    seconds: float = 0.0  #: that the last report took
    deaths: int = 0
    latest: Finding | None = None
    failure: str | None = None  #: why the last report could not be made
    finished: float = -math.inf
    head: int = 0  #: the run's, when the last report was queued
    events: int = 0

    def rest(self, rivals: int, is_asked: bool, now: float, is_watched: bool) -> float:
        """Return how long to wait after the last report, when so many runs need one."""
        run, seconds = self.run, self.seconds
        least = seconds * (rivals / SHARE_OF_A_CORE - 1)
        if is_asked or not run.reported:
            return least
        rest = min(seconds / _QUIET_SHARE, _QUIET_SECONDS)
        if run.events != self.events or now - run.grew > _NEWS_SECONDS:
            rest = min(rest, _NEWS_SECONDS)
        elif is_watched and run.head >= _GROWTH * self.head:
            rest = min(rest, _GROWING_SECONDS, max(_NEWS_SECONDS, seconds / _GROWING_SHARE))
        return max(least, rest)


class Reports:
    def __init__(
        self, registry: Registry, outbox: Outbox, process: ReportProcess, stop: Callable[[Run], None]
    ) -> None:
        self._registry, self._outbox, self._process, self._stop = registry, outbox, process, stop
        self._keys = itertools.count()
        self._runs: dict[int, Reporting] = {}
        self._queued: dict[Reporting, Job] = {}
        self._began: dict[Reporting, float] = {}
        self._waiters: dict[bytes, Waiter] = {}
        #: When the reports so far will have been paid for. Runs that start together also fall due together,
        #: and their reports would otherwise take a whole core for seconds on end.
        self._paid = -math.inf
        self._serials = itertools.count(_FIRST_SERIAL + _SERIALS_A_START * registry.store.count_start())

    def status(self, route: bytes, request: Status) -> None:
        now, earlier = time.monotonic(), self._waiters.get(route)
        if earlier and earlier.request == request:
            self._waiters[route] = earlier._replace(asked=now)
            return
        reader = self._registry.store.reader
        name, final = reader.name_of(request.id), reader.final_report(request.id)
        if final and not request.classification:
            report = Report(request.id, final.serial, True, final.json, request.request)
            self._outbox.reply_now(route, _renamed(report, name))
            return
        run = self._registry.get(request.id)
        run.events += request.classification
        self._waiters[route] = Waiter(request, run.version if request.fresh else 0, now, now)
        self._answer_waiters(now)

    def review(self, now: float, *, committed: bool) -> None:
        """Queue a report on each run that has changed and has rested. A final one waits for the commit."""
        requests = [waiter.request for waiter in self._waiters.values()]
        asked, classify = (
            {each.id for each in requests},
            {each.id for each in requests if each.classification},
        )
        changed = [run for run in self._registry.loaded.values() if run.version != run.reported]
        for run in changed:
            if run.id not in self._runs:
                self._runs[run.id] = Reporting(run, next(self._keys))
            state = self._runs[run.id]
            is_watched = run.stored.criteria.auto_stop or self._outbox.is_heard(topic(REPORT, run.id))
            rest = state.rest(len(changed), run.id in asked, now, is_watched)
            # While its kernels compile, a report would only delay the run's first draws.
            is_starting = not run.head and not run.is_idle
            is_due = committed if run.ended else now >= state.finished + rest and not is_starting
            if is_due and state not in self._began:
                state.head, state.events = run.head, run.events
                self._queued[state] = Job(self._snapshot(state, now, run.id in classify), run.version)
        self._start_queued(now)
        self._answer_waiters(now)

    def verdict(self, run_id: int) -> str | None:
        state = self._runs.get(run_id)
        return state.latest.verdict if state and state.latest else None

    def forget(self, run_id: int) -> None:
        if state := self._runs.pop(run_id, None):
            self._queued.pop(state, None)
            self._process.forget(state.key)
        self._waiters = {route: each for route, each in self._waiters.items() if each.request.id != run_id}

    def _snapshot(self, state: Reporting, now: float, classify: bool) -> Snapshot:
        run, stall_after = state.run, self._registry.settings.stall_after
        chains = sorted(run.chains.values(), key=lambda chain: (isinstance(chain.id, str), chain.id))
        statuses = [[chain.id, *chain.status(now, stall_after)] for chain in chains]
        # Saved diagnostics that were ahead of the store when the run was loaded go at its first report.
        trusted = run.head if state.latest else run.stored.head
        life = (run.announced, run.stopping, run.ended, run.failure, run.problems.recent())
        return Snapshot(run.id, run.name, run.head, trusted, statuses, *life, classify)

    def _start_queued(self, now: float) -> None:
        if not (self._runs and self._process.is_up()):
            return
        asked = {waiter.request.id for waiter in self._waiters.values()}
        for state, job in list(self._queued.items()):
            busy = sum(now - each < _LONG_SECONDS for each in self._began.values())
            is_urgent = job.snapshot.ended or state.run.id in asked
            if busy < _AT_ONCE if is_urgent else not busy and now >= self._paid:
                del self._queued[state]
                self._began[state] = now
                self._process.ask(state.key, job.snapshot, partial(self._take, state, job))

    def _take(self, state: Reporting, job: Job, answer: list | None) -> None:
        """With no answer the process has died, and the job is done again."""
        del self._began[state]
        run, state.finished = state.run, time.monotonic()
        state.deaths = 0 if answer else state.deaths + 1
        death = "the process that makes it keeps dying" if state.deaths >= _MOST_DEATHS else None
        outcome = Outcome(*answer) if answer else Outcome(state.seconds, death)
        state.seconds = outcome.seconds
        paid = max(self._paid, state.finished - _BURST_SECONDS) + state.seconds / SHARE_OF_A_CORE
        self._paid = min(paid, state.finished + _MOST_PAUSE)
        # The run may have left memory, or have changed since it seemed to be over.
        if self._runs.get(run.id) is state and not (job.snapshot.ended and job.version != run.version):
            if outcome.failure:
                state.failure, run.reported = f"its report failed ({outcome.failure})", job.version
            elif outcome.report:
                self._publish(state, job, outcome, outcome.report)
            else:
                self._queued[state] = job
        self._start_queued(state.finished)
        self._answer_waiters(state.finished)

    def _publish(self, state: Reporting, job: Job, outcome: Outcome, text: str) -> None:
        run = state.run
        report = Report(run.id, next(self._serials), job.snapshot.ended, text)
        classified = report._replace(json=outcome.classified) if outcome.classified else None
        state.latest = Finding(report, outcome.verdict, job.version * outcome.is_level, classified)
        state.failure, run.reported = None, state.latest.version
        if report.final:
            self._registry.store.save_final_report(run.id, StoredReport(report.serial, outcome.verdict, text))
        if outcome.should_stop:
            self._stop(run)
        self._outbox.publish(_renamed(report, run.name))

    def _answer_waiters(self, now: float) -> None:
        for route, waiter in list(self._waiters.items()):
            if answer := self._answer(waiter, now):
                self._outbox.reply_now(route, answer._replace(request=waiter.request.request))
            if answer or now - waiter.asked > _ABANDONED_SECONDS:
                del self._waiters[route]

    def _answer(self, waiter: Waiter, now: float) -> Report | Refusal | None:
        if (state := self._runs.get(waiter.request.id)) is None:
            return None
        run, finding = state.run, state.latest
        if state.failure:
            return Refusal(f"run {run.name!r}: {state.failure}") if run.reported >= waiter.version else None
        if not (
            finding and (report := finding.classified if waiter.request.classification else finding.report)
        ):
            return None
        is_overdue = not run.ended and now - waiter.since > _FRESH_SECONDS
        is_enough = finding.version >= waiter.version or (is_overdue and not report.final)
        return _renamed(report, run.name) if is_enough else None


def _renamed(report: Report, name: str) -> Report:
    """A rerun may have taken the run's name. A wide report takes long to parse, so only that is changed."""
    text = report.json
    start = text.index('"run": ') + len('"run": ')
    written, end = json.JSONDecoder().raw_decode(text, start)
    return report if written == name else report._replace(json=text[:start] + json.dumps(name) + text[end:])
