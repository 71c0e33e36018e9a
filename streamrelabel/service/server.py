"""The socket loop. Each turn takes in what has arrived, relabels it, commits it, and only then speaks.

Draws that arrive together wait in their runs, to be relabelled together. A lone one goes straight through.
"""

import time
from collections.abc import Callable
from typing import Any

import zmq

from streamrelabel.errors import Error, ServiceError
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.plain import take_plain
from streamrelabel.service.problems import log
from streamrelabel.service.registry import Registry
from streamrelabel.service.report_process import ReportProcess
from streamrelabel.service.reports import Reports
from streamrelabel.service.requests import Requests
from streamrelabel.service.run import Run
from streamrelabel.service.scheduler import Scheduler
from streamrelabel.service.senders import Senders
from streamrelabel.service.settings import Settings
from streamrelabel.service.sockets import Sockets
from streamrelabel.service.workers import Workers
from streamrelabel.store.writer import Store
from streamrelabel.wire.codec import decode
from streamrelabel.wire.messages import BUSY, Close, Draws, Message, Open, Page, Refusal, Status

TICK_SECONDS = 0.25
_TURN_MESSAGES, _TURN_BYTES = 512, 2**20
_DRAIN_SECONDS = 3.0
_UNLOAD_SECONDS = {True: 3.0, False: 600.0}  # of disuse, by whether the run has ended
_EVENTS, _POLLIN, _RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)


class Server:
    def __init__(
        self, sockets: Sockets, store: Store, settings: Settings, mailbox: Mailbox, reporting: ReportProcess
    ) -> None:
        self._sockets, self._store, self._mailbox = sockets, store, mailbox
        self._outbox = outbox = Outbox(sockets.main, sockets.feed)
        self._registry = registry = Registry(store, settings)
        self._workers = Workers(mailbox)
        self._senders = Senders(registry, outbox)
        self._scheduler = Scheduler(registry, self._senders, outbox, self._workers)
        self._reports = Reports(registry, outbox, reporting, self._senders.stop)
        self._requests = Requests(registry, outbox, mailbox, sockets, self._reports, self._senders)
        self._mail = mailbox.reading_end.fileno()
        self._sources: list[Any] = [(source, _POLLIN) for source in (sockets.main, self._mail, sockets.plain)]
        self._next_tick = 0.0
        #: Why the store cannot be written, while it cannot.
        self._blocked: str | None = None
        #: A run that has no room for more plain draws. ZeroMQ queues them meanwhile, up to a bound.
        self._crowded: Run | None = None

    def serve(self, stopping: Callable[[], bool]) -> bool:
        """Work until `stopping`, then finish what has arrived. Return whether every worker has ended too."""
        try:
            while not stopping():
                self._turn(self._patience())
            deadline, runs = time.monotonic() + _DRAIN_SECONDS, self._registry.loaded.values()
            while time.monotonic() < deadline and (self._turn(50) or not all(run.is_idle for run in runs)):
                pass
            self._scheduler.checkpoint_all()
            self._commit()
            if runs and (copy := self._store.rescue()):
                log.warning("the runs of the lost store are saved in %s", copy)
        finally:
            self._requests.close()
        return self._workers.wait(1)

    def _patience(self) -> int:
        """Return how many milliseconds the loop may sleep: for ever, if it has nothing to look after."""
        if self._scheduler.due:
            return 0
        if self._store.purging and not self._blocked:
            return 1
        if self._registry.loaded or self._blocked or self._store.is_untrimmed:
            return int(max(0.0, self._next_tick - time.monotonic()) * 1000) + 1
        return -1

    def _turn(self, patience: int) -> bool:
        is_paused = self._blocked or (self._crowded and self._crowded.is_full)
        ready: dict[object, int] = dict(
            zmq.zmq_poll(self._sources[:2] if is_paused else self._sources, patience)
        )
        now = time.monotonic()
        if self._mail in ready:
            self._mailbox.run_jobs()
        if self._sockets.main in ready:
            arrivals = _arrivals(self._sockets.main, is_routed=True)
            take = self._take_lone if len(arrivals) == 1 and not self._blocked else self._take
            for route, data in arrivals:
                self._guard(take, route, data, now)
        if self._sockets.plain in ready:
            for _, data in _arrivals(self._sockets.plain, is_routed=False):
                self._guard(self._take_plain, None, data, now)
        if self._scheduler.due:
            self._scheduler.work()
        self._senders.answer()
        if now >= self._next_tick:
            self._tick(now)
        elif not self._blocked:
            self._commit()
        return bool(ready)

    def _take_lone(self, route: bytes, data: bytes, now: float) -> None:
        message = decode(data)
        if type(message) is Draws and (sender := self._senders.continued_by(route, message)):
            self._scheduler.pass_through(sender.run, sender.chain, message, now)
        else:
            self._act_on(route, message, now)

    def _take(self, route: bytes, data: bytes, now: float) -> None:
        self._act_on(route, decode(data), now)

    def _act_on(self, route: bytes, message: Message, now: float) -> None:
        if type(message) is Draws and not self._blocked:  # nearly all are
            self._scheduler.add(self._senders.take(route, message, now))
            return
        if not isinstance(message, Open | Draws | Close):
            self._requests.answer(route, message, self._blocked)
        elif self._blocked:
            self._outbox.reply_now(route, Refusal(self._blocked, BUSY, sender=message.sender))
        elif isinstance(message, Open):
            self._scheduler.add(self._senders.open(route, message))
        else:
            self._scheduler.add(self._senders.take(route, message, now))
        # The run may be over, or a report be wanted.
        if isinstance(message, Close) or (isinstance(message, Status) and message.fresh):
            self._next_tick = now

    def _take_plain(self, route: None, data: bytes, now: float) -> None:
        self._scheduler.add(run := take_plain(self._registry, data, now))
        if run and run.is_full:
            self._crowded = run

    def _guard(self, take: Callable[..., None], route: bytes | None, data: bytes, now: float) -> None:
        """No message, however wrong, may end the service."""
        try:
            take(route, data, now)
            return
        except Error as error:
            cause = str(error)
        except RecursionError:
            cause = "the message is nested too deeply"
        except Exception as error:
            cause = f"the service failed on it ({error!r:.200})"
            log.exception("please report this failure")
        self._registry.complain(
            "", f"a message at the {'main' if route else 'plain'} port was refused: {cause}"
        )
        if route:
            self._outbox.reply_now(route, Refusal(cause))

    def _tick(self, now: float) -> None:
        self._next_tick = now + TICK_SECONDS
        self._outbox.read_subscriptions()
        self._scheduler.start_queued()  # in place of any overdue job
        for run in self._registry.loaded.values():
            if run.review(now):
                self._outbox.publish(Page(run.id, run.head, run.head, True, []), run.learner.packing)
                self._scheduler.add(run)  # for its last checkpoint
                self._store.is_untrimmed |= all(each.ended for each in self._registry.loaded.values())
        self._commit(trim=self._store.is_untrimmed)
        self._reports.review(now, committed=not self._blocked)
        for run in [] if self._blocked else list(self._registry.loaded.values()):
            if now - run.touched > _UNLOAD_SECONDS[run.ended] and run.reported == run.version and run.is_idle:
                self._requests.unload(run.id)
                self._store.is_untrimmed |= not self._registry.loaded
        if self._crowded and not (self._crowded.is_full and self._crowded.id in self._registry.loaded):
            self._crowded = None

    def _commit(self, *, trim: bool = False) -> None:
        try:
            self._store.commit()
            if self._store.purging:
                self._store.purge()
            if trim:
                self._store.trim()
        except ServiceError as error:
            if not self._blocked:
                self._block(f"{error} Draws are not acknowledged meanwhile; their senders keep them")
            return
        if self._blocked:
            self._blocked = None
            log.warning("the store can be written again")
        self._outbox.release()

    def _block(self, cause: str) -> None:
        self._blocked = cause
        self._registry.complain("", cause)
        for run in self._registry.loaded.values():
            run.complain(cause)


def _arrivals(socket: zmq.Socket, *, is_routed: bool) -> list[tuple[bytes, bytes]]:
    """Return the first and last frame of each waiting message, up to one turn's worth."""
    arrivals, room = [], _TURN_BYTES
    while True:
        first = socket.recv()
        last = socket.recv() if is_routed else first
        # Each of these questions is slow to ask, and for a lone message the first answers both.
        while (has_more := socket.get(_EVENTS) & _POLLIN) and socket.get(_RCVMORE):  # type: ignore[operator]
            last = socket.recv()
        arrivals.append((first, last))
        room -= max(len(last), _TURN_BYTES // _TURN_MESSAGES)
        if room <= 0 or not has_more:
            return arrivals
