"""The socket loop's side of reporting: when to ask for a report, and who is waiting for it."""

import json
import time
from collections.abc import Callable
from typing import NamedTuple

from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.registry import Registry
from streamrelabel.service.reporter import Finding, Reporter, Snapshot
from streamrelabel.service.run import Run
from streamrelabel.store.tables import StoredReport
from streamrelabel.wire.messages import Report, Status

_FRESH_SECONDS = 3.0  # how long `status` waits for a report on the very latest draws of a live run
_ABANDONED_SECONDS = 10.0  # a client that is still waiting asks again well within this


class Waiter(NamedTuple):
    request: Status
    version: int
    since: float
    asked: float


class Reports:
    def __init__(
        self, registry: Registry, outbox: Outbox, mailbox: Mailbox, stop: Callable[[Run], None]
    ) -> None:
        self._registry, self._outbox, self._stop = registry, outbox, stop
        self._reporter = Reporter(
            registry.store.folder, lambda found: mailbox.post(lambda: self._take(found))
        )
        self._submitted: dict[int, int] = {}
        self._latest: dict[int, Finding] = {}
        self._waiters: dict[bytes, Waiter] = {}

    def status(self, route: bytes, request: Status) -> None:
        now, earlier = time.monotonic(), self._waiters.get(route)
        if earlier and earlier.request == request:
            self._waiters[route] = earlier._replace(asked=now)
            return
        reader = self._registry.store.reader
        name, final = reader.name_of(request.id), reader.final_report(request.id)
        if final and not request.classification:
            renamed = json.dumps(json.loads(final.json) | {"run": name})  # a rerun may have its name now
            self._outbox.reply_now(route, Report(request.id, final.serial, True, renamed, request.request))
            return
        run = self._registry.get(request.id)
        run.version += request.classification
        self._waiters[route] = Waiter(request, run.version, now, now)
        self._answer_waiters(now)

    def review(self, now: float, *, committed: bool) -> None:
        """Ask for a report on each run that has changed. A final one waits for the end's commit."""
        classify = {waiter.request.id for waiter in self._waiters.values() if waiter.request.classification}
        for run in self._registry.loaded.values():
            if run.version not in (run.reported, self._submitted.get(run.id)) and (
                committed or not run.ended
            ):
                self._submitted[run.id] = run.version
                self._reporter.submit(run.id, self._snapshot(run, now, run.id in classify))
        self._answer_waiters(now)

    def verdict(self, run_id: int) -> str | None:
        return self._latest[run_id].verdict if run_id in self._latest else None

    def forget(self, run_id: int) -> None:
        self._submitted.pop(run_id, None)
        self._latest.pop(run_id, None)
        self._waiters = {route: each for route, each in self._waiters.items() if each.request.id != run_id}
        self._reporter.submit(run_id, None)

    def close(self) -> None:
        self._reporter.close()

    def _snapshot(self, run: Run, now: float, classify: bool) -> Snapshot:
        stall_after = self._registry.settings.stall_after
        chains = sorted(run.chains.values(), key=lambda chain: (isinstance(chain.id, str), chain.id))
        statuses = {chain.id: chain.status(now, stall_after) for chain in chains}
        state = (run.announced, run.stopping, run.ended, run.problems.recent())
        return Snapshot(run.stored, run.name, run.version, run.head, statuses, *state, classify)

    def _take(self, finding: Finding) -> None:
        run = self._registry.loaded.get(finding.report.id)
        if run is None or (finding.report.final and finding.version != run.version):
            return  # the run has left memory, or has changed since it seemed to be over
        self._latest[run.id], run.reported = finding, finding.version
        if finding.report.final:
            final = StoredReport(finding.report.serial, finding.verdict, finding.report.json)
            self._registry.store.save_final_report(run.id, final)
        if finding.should_stop:
            self._stop(run)
        self._outbox.publish(finding.report)
        self._answer_waiters(time.monotonic())

    def _answer_waiters(self, now: float) -> None:
        for route, waiter in list(self._waiters.items()):
            run, finding = self._registry.loaded[waiter.request.id], self._latest.get(waiter.request.id)
            report = finding and (finding.classified if waiter.request.classification else finding.report)
            overdue = not run.ended and now - waiter.since > _FRESH_SECONDS
            if finding and report and (finding.version >= waiter.version or (overdue and not report.final)):
                self._outbox.reply_now(route, report._replace(request=waiter.request.request))
            elif now - waiter.asked < _ABANDONED_SECONDS:
                continue
            del self._waiters[route]
