"""The socket loop. Each turn takes in what has arrived, relabels it, commits it, and only then speaks."""

import time
from collections.abc import Callable, Iterator

import zmq

from streamrelabel.errors import Error, ServiceError
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.plain import take_plain
from streamrelabel.service.problems import log
from streamrelabel.service.registry import Registry
from streamrelabel.service.reports import Reports
from streamrelabel.service.requests import Requests
from streamrelabel.service.run import Run
from streamrelabel.service.senders import Senders
from streamrelabel.service.settings import Settings
from streamrelabel.service.sockets import Sockets
from streamrelabel.store.writer import Store
from streamrelabel.wire.codec import decode
from streamrelabel.wire.messages import BUSY, Close, Draws, Open, Page, Refusal

TICK_SECONDS = 0.25
_TURN_MESSAGES, _TURN_BYTES = 512, 2**20
_DRAIN_SECONDS = 3.0
_UNLOAD_SECONDS = {True: 3.0, False: 600.0}  # of disuse, by whether the run has ended
_EVENTS, _POLLIN, _RCVMORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)


class Server:
    def __init__(self, sockets: Sockets, store: Store, settings: Settings, mailbox: Mailbox) -> None:
        self._sockets, self._store, self._mailbox = sockets, store, mailbox
        self._outbox = Outbox(sockets.main, sockets.feed)
        self._registry = Registry(store, settings)
        self._senders = Senders(self._registry, self._outbox)
        self._reports = Reports(self._registry, self._outbox, mailbox, self._senders.stop)
        self._requests = Requests(
            self._registry, self._outbox, mailbox, sockets, self._reports, self._senders
        )
        self._poller = zmq.Poller()
        self._mail = mailbox.reading_end.fileno()
        for source in (sockets.main, sockets.plain, self._mail):
            self._poller.register(source, zmq.POLLIN)
        self._gained: dict[Run, None] = {}
        self._next_tick = 0.0
        #: Why the store cannot be written, while it cannot.
        self._blocked: str | None = None

    def serve(self, stopping: Callable[[], bool]) -> None:
        """Work until `stopping`, then finish what has already arrived."""
        try:
            while not stopping():
                self._turn(self._patience())
            deadline = time.monotonic() + _DRAIN_SECONDS
            while self._turn(50) and time.monotonic() < deadline:
                pass
            for run in self._registry.loaded.values():
                run.checkpoint()
            self._commit()
        finally:
            self._requests.close()
            self._reports.close()

    def _patience(self) -> float | None:
        """Return how many milliseconds the loop may sleep: for ever, if it has nothing to look after."""
        if self._store.purging and not self._blocked:
            return 1
        if self._registry.loaded or self._blocked:
            return max(0.0, self._next_tick - time.monotonic()) * 1000 + 1
        return None

    def _turn(self, patience: float | None) -> bool:
        ready = dict(self._poller.poll(patience))  # type: ignore[arg-type]
        now = time.monotonic()
        if self._sockets.main in ready:
            for route, data in _arrivals(self._sockets.main):
                self._guard(self._take, route, data, now)
        if self._sockets.plain in ready:
            for _, data in _arrivals(self._sockets.plain):
                self._guard(self._take_plain, None, data, now)
        self._relabel()
        if self._mail in ready:
            self._mailbox.run_jobs()
        if now >= self._next_tick:
            self._tick(now)
        self._senders.acknowledge()
        if not self._blocked:
            self._commit()
        return bool(ready)

    def _take(self, route: bytes, data: bytes, now: float) -> None:
        message = decode(data)
        if not isinstance(message, Open | Draws | Close):
            self._relabel()  # a request may delete a run that has draws waiting
            self._requests.answer(route, message, self._blocked)
        elif self._blocked:
            self._outbox.reply_now(route, Refusal(self._blocked, BUSY))
        elif isinstance(message, Open):
            self._senders.open(route, message)
        else:
            self._gain(self._senders.take(route, message, now))
            if isinstance(message, Close):
                self._next_tick = now  # the run may be over

    def _take_plain(self, route: None, data: bytes, now: float) -> None:
        self._gain(take_plain(self._registry, data, now))

    def _gain(self, run: Run | None) -> None:
        if run:
            self._gained[run] = None
            if run.waiting_bytes > _TURN_BYTES:
                self._relabel()

    def _relabel(self) -> None:
        for run in self._gained:
            self._outbox.publish(run.relabel(self._senders.tell))
        self._gained.clear()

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
        for run in self._registry.loaded.values():
            if run.review(now):
                self._outbox.publish(Page(run.id, run.head, run.head, True, []))
        self._commit()
        self._reports.review(now, committed=not self._blocked)
        for run in [] if self._blocked else list(self._registry.loaded.values()):
            if now - run.touched > _UNLOAD_SECONDS[run.ended] and run.reported == run.version:
                self._requests.unload(run.id)

    def _commit(self) -> None:
        try:
            self._store.commit()
            if self._store.purging:
                self._store.purge()
        except ServiceError as error:
            if not self._blocked:
                self._block(f"{error} Draws are not acknowledged until it can be; their senders keep them")
            return
        if self._blocked:
            self._blocked = None
            self._poller.register(self._sockets.plain, zmq.POLLIN)
            log.warning("the store can be written again")
        self._outbox.release()

    def _block(self, cause: str) -> None:
        self._blocked = cause
        self._poller.unregister(self._sockets.plain)  # ZeroMQ queues plain draws meanwhile, up to a bound
        self._registry.complain("", cause)
        for run in self._registry.loaded.values():
            run.complain(cause)


def _arrivals(socket: zmq.Socket) -> Iterator[tuple[bytes, bytes]]:
    """Yield the first and last frame of each waiting message, up to one turn's worth."""
    room = _TURN_BYTES
    for _ in range(_TURN_MESSAGES):
        first = last = socket.recv()
        while socket.get(_RCVMORE):
            last = socket.recv()
        yield first, last
        room -= len(last)
        if room <= 0 or not socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            return
