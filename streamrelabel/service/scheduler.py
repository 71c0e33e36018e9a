"""Sharing the service between runs: quick work is done on the socket loop, and all other on workers."""

import time
from collections.abc import Callable
from functools import partial

from streamrelabel.service.chain import Chain
from streamrelabel.service.learner import Invalid, Relabelled
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.problems import failure_notice
from streamrelabel.service.registry import Registry
from streamrelabel.service.run import Run
from streamrelabel.service.senders import Senders
from streamrelabel.service.workers import Result, Workers
from streamrelabel.wire.messages import Draws
from streamrelabel.wire.model import whose

_LOOP_SECONDS = 0.02  # the most for one job on the loop, and for starting jobs in one turn
_WORKER_SECONDS = 0.1  # so that a heavy run's draws are still published steadily
_OVERDUE_SECONDS = 0.5  # a job this old may be stuck, and no longer keeps others waiting


class Scheduler:
    """A run has one job at a time, so its draws are relabelled in the order in which they are stored."""

    def __init__(self, registry: Registry, senders: Senders, outbox: Outbox, workers: Workers) -> None:
        self._registry, self._senders, self._outbox, self._workers = registry, senders, outbox, workers
        #: The runs that may have work to do, longest waiting first.
        self.due: dict[Run, None] = {}
        #: Those that wait to be relabelled by a worker, in order. They take turns, since threads that vie
        #: for the GIL starve each other and the loop. Their draws gather meanwhile, and so cost less each.
        self._queued: dict[Run, None] = {}
        self._whose_turn: Run | None = None
        self._turn_ends = 0.0

    def add(self, run: Run | None) -> None:
        if run:
            self.due[run] = None

    def work(self) -> None:
        """Give each run that is due one job. Those that the turn has no time for come first in the next."""
        due, self.due = self.due, {}
        deadline = time.thread_time() + _LOOP_SECONDS
        while due and time.thread_time() < deadline:
            del due[run := next(iter(due))]
            if run.is_busy or run in self._queued or not self._is_loaded(run):
                continue
            learner = run.learner
            if not run.is_ready:
                if not run.ended:
                    job = partial(learner.prepare, self._registry.store.folder, run.head)
                    self._start(run, job, self._prepared)
            elif learner.schedule.due or (run.ended and learner.schedule.work):
                self._start(run, partial(learner.checkpoint, run.head), Run.save_checkpoint)
            elif run.waiting_draws:
                self._relabel(run)
        if due:
            self.due = due | self.due

    def pass_through(self, run: Run, chain: Chain, message: Draws, now: float) -> None:
        """Relabel the lone draw of an idle run at once, if that is known to be quick."""
        learner, index = run.learner, chain.next
        record = learner.packing.unpack(message.records) if message.packed else message.records
        if 0 < learner.pace < _LOOP_SECONDS and run not in self.due:
            chain.count(index, 1, now)
            run.touched = run.grew = now
            self._relabelled(run, learner.relabel(run.head, [(chain.id, index, record)]))
            self._follow_up(run)
        else:
            run.receive(chain, index, record, now)
            self.add(run)

    def start_queued(self) -> None:
        """Give a worker to the run that has waited longest, unless another is having its turn."""
        while self._queued and not (self._whose_turn and time.monotonic() < self._turn_ends):
            del self._queued[run := next(iter(self._queued))]
            if self._is_loaded(run):
                self._whose_turn, self._turn_ends = run, time.monotonic() + _OVERDUE_SECONDS
                pace = run.learner.pace
                arrivals = run.take(max(1, int(_WORKER_SECONDS / pace)) if pace else 1)
                self._start(run, partial(run.learner.relabel, run.head, arrivals), self._relabelled)

    def checkpoint_all(self) -> None:
        """Save what can be at once, as the service stops."""
        for run in self._registry.loaded.values():
            if run.is_ready and not run.is_busy and run.learner.schedule.work:
                run.save_checkpoint(run.learner.checkpoint(run.head))
            run.save_chains()

    def _relabel(self, run: Run) -> None:
        if 0 < run.learner.pace * run.next_page < _LOOP_SECONDS:  # the pace is 0 until it is known
            self._relabelled(run, run.learner.relabel(run.head, run.take(run.next_page)))
            self._follow_up(run)
        else:
            self._queued[run] = None
            self.start_queued()

    def _start(self, run: Run, job: Callable[[], Result], then: Callable[[Run, Result], None]) -> None:
        def finish(result: Result) -> None:
            run.is_busy = False
            if run is self._whose_turn:
                self._whose_turn = None
            if self._is_loaded(run):
                then(run, result)
                self._follow_up(run)
            self.start_queued()

        run.is_busy = True
        self._workers.start(job, finish)

    def _is_loaded(self, run: Run) -> bool:
        return self._registry.loaded.get(run.id) is run

    def _prepared(self, run: Run, _: None) -> None:
        run.is_ready = True

    def _relabelled(self, run: Run, result: Relabelled) -> None:
        for block in result.blocks:
            self._senders.owe(run.add(block))
        self._outbox.publish(result.page, run.learner.packing)
        for invalid in result.invalid:
            self._explain(run, invalid)

    def _follow_up(self, run: Run) -> None:
        learner = run.learner
        if learner.failure != run.failure:
            run.set_failure(learner.failure)
            if run.failure:
                run.complain(text := failure_notice(run.name, run.failure))
                for chain in run.chains.values():
                    self._senders.tell(chain, text)
        if run.waiting_draws or learner.schedule.due or (run.ended and learner.schedule.work):
            self.add(run)

    def _explain(self, run: Run, invalid: Invalid) -> None:
        """Speak of a chain's first such draw, then of its tenth, its hundredth and so on."""
        chain = run.chains[str(invalid.chain)]
        before, chain.invalid = chain.invalid, chain.invalid + invalid.draws
        if before and len(str(before)) == len(str(chain.invalid)):
            return
        total = f" ({chain.invalid:,} such draws so far)" if chain.invalid > 1 else ""
        text = (
            f"{whose(run.name, chain.id)}: draw {invalid.draw} cannot be relabelled, "
            f"as {invalid.cause}. It is kept as sent, and flagged{total}"
        )
        run.complain(text)
        self._senders.tell(chain, text)
