"""One chain's connection to the service: send, hear what was stored, send the rest again."""

import math
import threading
import time
from collections import deque

import zmq

from streamrelabel import limits
from streamrelabel.client.backlog import Backlog
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import InputError
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import BUSY, Ack, Close, Draws, Message, Notice, Refusal, Reopen, Welcome
from streamrelabel.wire.model import whose

WINDOW = 8  # messages in flight. Draws that come while it is full share the next message.
MESSAGE_BYTES = 2**18
BEAT_SECONDS = 0.5
PATIENCE_SECONDS = 10.0  # how long `finish` waits on a service that makes no progress
ABSENCE_SECONDS = 30.0  # the silence after which the user is told, once
_NOBLOCK, _EVENTS, _POLLIN = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)


class Link:
    """Sends on the caller's thread when it can, so that a sampler holding the GIL delays no draw.

    A background thread sends what the window held back, and the heartbeats. A lock guards the socket.
    """

    def __init__(self, endpoint: Endpoint, backlog: Backlog) -> None:
        self.backlog = backlog
        self.should_stop = False
        self.refusal: str | None = None
        #: What the user should be told, oldest first.
        self.notices: deque[str] = deque(maxlen=100)
        self._last_notice = ""
        self._opening = backlog.opening
        self._draws_a_message = min(max(1, MESSAGE_BYTES // backlog.record_size), limits.DRAWS_IN_A_MESSAGE)
        self._socket = endpoint.connect(zmq.DEALER)
        self._lock = threading.Lock()
        self._held_back = threading.Event()
        self._answered = self._welcomed = self._closed = self._done = False
        self._sent = self._stored = backlog.first
        self._in_flight: deque[int] = deque()  # where each unacknowledged message ends
        self._spoke = -math.inf
        self._absence = endpoint.absence
        self._silence = 0.0
        self._thread = threading.Thread(target=self._tend, name="streamrelabel-publisher", daemon=True)
        self._thread.start()

    def put(self, records: bytes) -> None:
        with self._lock:
            try:
                self.backlog.append(records)
            except OSError as error:
                self._tell(f"unsent draws stay in memory, as {self.backlog.folder} refuses them: {error}")
            if self._held_back.is_set():
                return
            self._send_draws()
            if self._sent < self.backlog.end:
                self._listen()
                self._send_draws()
                if self._sent < self.backlog.end:
                    self._held_back.set()

    def finish(self, timeout: float, *, close_chain: bool) -> bool:
        """Send the rest and hang up. Return whether the service has everything."""
        with self._lock:
            self._done = True
            self._held_back.set()
            try:
                return self._drain(time.monotonic() + timeout, close_chain)
            finally:
                self._socket.close()

    def _drain(self, deadline: float, close_chain: bool) -> bool:
        progress, progressed, asked = None, 0.0, -math.inf
        while not self.refusal:
            self._step()
            now = time.monotonic()
            if self._welcomed and self._stored >= self.backlog.end:
                if not close_chain or (self._closed and asked > 0):
                    return True
                if now - asked > BEAT_SECONDS and self._send(Close(self._opening.sender, self.backlog.end)):
                    asked = now
            if progress != self._stored:
                progress, progressed = self._stored, now
            if not self._answered:  # a service that takes our messages but is silent is still starting up
                progressed = max(progressed, self._spoke)
            if now > min(deadline, progressed + PATIENCE_SECONDS):
                break
            self._socket.poll(20)
        return False

    def _tend(self) -> None:
        with self._lock:
            if self._done:
                return
            # Polling the descriptor, not the socket, leaves the socket free for the sampler's thread.
            poller = zmq.Poller()
            poller.register(self._socket.getsockopt(zmq.FD), zmq.POLLIN)
        waited = 0.0
        while True:
            with self._lock:
                if self._done or self.refusal:
                    return
                self._silence += waited
                if self._silence > ABSENCE_SECONDS:
                    self._tell(f"{self._absence}. Meanwhile the draws are kept")
                self._step()
                waiting = self._sent < self.backlog.end
                if not waiting:
                    self._held_back.clear()
            began = time.monotonic()
            if waiting:
                poller.poll(100)
            else:
                self._held_back.wait(BEAT_SECONDS / 2)
            # Capped, since the service is not to blame for a time in which this process stood still.
            waited = min(time.monotonic() - began, BEAT_SECONDS)

    def _step(self) -> None:
        self._listen()
        if time.monotonic() - self._spoke > BEAT_SECONDS:
            if self._welcomed:
                self._send(Draws(self._opening.sender, self._sent))
            elif not self.refusal:
                self._send(self._opening._replace(offset=self.backlog.first))
        self._send_draws()
        # Sending can swallow the descriptor's signal that an answer has come, so listen last.
        while self._listen():
            self._send_draws()

    def _send_draws(self) -> None:
        while self._welcomed and self._sent < self.backlog.end and len(self._in_flight) < WINDOW:
            records = self.backlog.read(self._sent, self._draws_a_message)
            if not self._send(Draws(self._opening.sender, self._sent, records)):
                return
            self._sent += len(records) // self.backlog.record_size
            self._in_flight.append(self._sent)

    def _send(self, message: Message) -> bool:
        try:
            self._socket.send(encode(message), _NOBLOCK)
        except zmq.Again:
            return False
        self._spoke = time.monotonic()
        return True

    def _listen(self) -> bool:
        """Take in the answers that have come, and return whether there were any."""
        heard = False
        while self._socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            heard = True
            try:
                self._hear(decode(self._socket.recv()))
            except InputError as error:
                self._tell(f"the service's answer cannot be read: {error}")
        if heard:
            self._answered, self._silence = True, 0.0
            self.backlog.release(self._stored)
        return heard

    def _hear(self, message: Message) -> None:
        match message:
            case Ack(stored, stop, closed):
                self._stored, self._closed = max(self._stored, stored), closed
                self._sent = max(self._sent, stored)
                self.should_stop |= stop
                while self._in_flight and self._in_flight[0] <= stored:
                    self._in_flight.popleft()
            case Welcome(stored, stop) if not self._welcomed:
                self._welcomed, self._closed = True, False
                self._sent = self._stored = max(stored, self.backlog.first)
                self.should_stop |= stop
                self._in_flight.clear()
            case Reopen() if self._welcomed:
                self._welcomed, self._spoke = False, -math.inf
                self._sent = self._stored = self.backlog.first
            case Refusal(text, code) if code != BUSY:
                self._welcomed, self.refusal = False, text
                self._remember(text)
            case Notice(text) | Refusal(text):
                self._remember(text)

    def _tell(self, text: str) -> None:
        self._remember(f"{whose(self._opening.run, self._opening.chain)}: {text}")

    def _remember(self, notice: str) -> None:
        if notice != self._last_notice:
            self._last_notice = notice
            self.notices.append(notice)
