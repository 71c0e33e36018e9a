"""One chain's conversation with the service: send, hear what was stored, send the rest again."""

import math
import time
from collections import deque

from streamrelabel import limits
from streamrelabel.client.backlog import Backlog
from streamrelabel.client.channel import BEAT_SECONDS, Channel
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.spool import DamagedSpool
from streamrelabel.errors import InputError
from streamrelabel.wire.messages import BUSY, Ack, Close, Draws, Message, Notice, Refusal, Reopen, Welcome
from streamrelabel.wire.model import whose
from streamrelabel.wire.packing import Packing, Parcel

WINDOW = 8  # messages in flight. Draws that come while it is full share the next message.
MESSAGE_BYTES = 2**18
_UNPACKED_BYTES = 2**19  # the most that a packed message of several draws stands for
_MOST_UNASKED = WINDOW // 2 - 1
PATIENCE_SECONDS = 10.0  # how long `finish` waits on a service that makes no progress
ABSENCE_SECONDS = 30.0  # the silence after which the user is told, once


class Link:
    """Sends on the caller's thread when it can, so that a sampler holding the GIL delays no draw.

    Its channel's thread sends what the window held back, and the heartbeats. A signal handler may call
    `finish` in the middle of `put`: at worst some draws are then sent twice, and the service drops repeats.
    """

    def __init__(self, endpoint: Endpoint, backlog: Backlog) -> None:
        self.backlog = backlog
        self.should_stop = self.held_back = False
        self.refusal: Refusal | None = None
        #: What the user should be told, oldest first.
        self.notices: deque[str] = deque(maxlen=100)
        self._last_notice = ""
        self._opening = backlog.opening
        self._agree_on(None)
        self._answered = self._welcomed = self._closed = False
        self._ending = self._close_chain = self._delivered = self._hung_up = False
        self._sent = self._stored = backlog.first
        self._in_flight: deque[int] = deque()  # where each unacknowledged message ends
        self._spoke = self._asked_to_close = -math.inf
        self._unasked = 0  # how many messages have gone since the last that asked for an acknowledgement
        self._absence = endpoint.absence
        while True:
            self._channel = Channel.least_busy(endpoint)
            if self._channel.join(self._opening.sender, self):
                return

    def put(self, records: bytes) -> None:
        with self._channel.lock:
            try:
                self.backlog.append(records)
            except OSError as error:
                if not self._hung_up:
                    self.tell(f"unsent draws stay in memory, as {self.backlog.folder} refuses them: {error}")
            if self.held_back:
                return
            self._send_draws()
            if self.held_back or len(self._in_flight) >= WINDOW:
                self._channel.listen()
                self._send_draws()
                if self.held_back:
                    self._channel.wake()

    def end(self, *, close_chain: bool) -> None:
        """Have the channel's thread send the rest and hang up, however long that takes."""
        self._close_chain = close_chain
        self._ending = True

    def finish(self, timeout: float, *, close_chain: bool) -> bool:
        """Send the rest and hang up. Return whether the service has everything."""
        self.end(close_chain=close_chain)
        try:
            self._drain(time.monotonic() + timeout)
        finally:
            self.hang_up()
        return self._delivered

    def hang_up(self) -> None:
        """Stop at once, on any thread."""
        self._hung_up = True
        self._channel.leave(self._opening.sender)

    def step(self) -> None:
        """Send whatever is due."""
        if self._hung_up or self.refusal:
            self.held_back = False
            return
        now = time.monotonic()
        if self._channel.silence > ABSENCE_SECONDS:
            is_there = now - self._spoke < 4 * BEAT_SECONDS  # it takes our messages
            cause = "the service is slow to answer, and may be compiling" if is_there else self._absence
            self.tell(f"{cause}. Meanwhile the draws are kept")
        if now - self._spoke > BEAT_SECONDS or (self._ending and self._unasked):
            beat = Draws(self._opening.sender, self._sent)
            self._send(beat if self._welcomed else self._opening._replace(offset=self.backlog.first))
            self._unasked = 0
        self._send_draws()
        if not (self._ending and self._welcomed and self._stored >= self.backlog.end):
            return
        if not self._close_chain or (self._closed and self._asked_to_close > -math.inf):
            self._delivered = True
            self.hang_up()
        elif now - self._asked_to_close > BEAT_SECONDS and self._send(
            Close(self._opening.sender, self._stored)
        ):
            self._asked_to_close = now

    def hear(self, message: Message) -> None:
        match message:
            case Ack(stored, stop, closed):
                self._stored, self._closed = max(self._stored, stored), closed
                self._sent = max(self._sent, stored)
                self.should_stop |= stop
                while self._in_flight and self._in_flight[0] <= stored:
                    self._in_flight.popleft()
                self.backlog.release(stored)
            case Welcome(stored, stop, _, packing) if not self._welcomed:
                self._agree_on(packing)
                self._sent = self._stored = max(stored, self.backlog.first)
                self.should_stop |= stop
                self._in_flight = deque()
                self._answered, self._welcomed, self._closed = True, True, False
                self.backlog.release(stored)
            case Reopen() if self._welcomed:
                self._reopen()
            case Refusal(text, code):
                self._answered = True
                if code != BUSY:
                    self._welcomed, self.refusal = False, message
                self._remember(text)
            case Notice(text):
                self._remember(text)

    def tell(self, text: str) -> None:
        self._remember(f"{whose(self._opening.run, self._opening.chain)}: {text}")

    def _agree_on(self, packing: list | None) -> None:
        """The service says how to pack, as it may know labels that this chain's options leave out."""
        try:
            self._packing = Packing.parse(self.backlog.schema, packing)
        except InputError:  # a later release's, which takes plain draws too
            self._packing = Packing(self.backlog.schema)
        self._repacks = self._packing.labels != self.backlog.packing.labels
        most = min(MESSAGE_BYTES // self._packing.size, _UNPACKED_BYTES // self.backlog.record_size)
        self._draws_a_message = min(max(1, most), limits.DRAWS_IN_A_MESSAGE)

    def _drain(self, deadline: float) -> None:
        channel, progress, progressed = self._channel, None, 0.0
        while True:
            with channel.lock:
                channel.step()
            now = time.monotonic()
            if self._hung_up or self.refusal or now > deadline:
                return
            if progress != self._stored:
                progress, progressed = self._stored, now
            if not self._answered:  # a service that takes our messages but is silent is getting ready
                progressed = max(progressed, self._spoke)
            if now > progressed + PATIENCE_SECONDS or now < channel.given_up + PATIENCE_SECONDS:
                if channel.silence > PATIENCE_SECONDS / 2 or channel.given_up > -math.inf:
                    channel.give_up()
                return
            channel.wait(10)

    def _send_draws(self) -> None:
        end = self.backlog.end
        while self._welcomed and self._sent < end and len(self._in_flight) < WINDOW and not self._hung_up:
            offset = self._sent
            records, count, is_packed = self._read(offset) or (b"", 0, False)
            if not count:
                break
            # Lone draws are acknowledged a few at a time, which spares both sides.
            is_quiet = (
                count == 1 and self.backlog.record_size < MESSAGE_BYTES and self._unasked < _MOST_UNASKED
            )
            if not self._send(Draws(self._opening.sender, offset, records, is_quiet, is_packed)):
                break
            self._unasked = self._unasked + 1 if is_quiet else 0
            self._sent = offset + count
            self._in_flight.append(self._sent)
        self.held_back = self._sent < end

    def _read(self, offset: int) -> Parcel | None:
        try:
            parcel = self.backlog.read(offset, self._draws_a_message)
            if self._repacks:
                packed = self._packing.pack(plain := self.backlog.packing.plain(parcel))
                return Parcel(packed or plain, parcel.draws, bool(packed))
            return parcel
        except DamagedSpool as damage:
            # Once all before them are stored, opening again past them has them counted as a gap.
            if self._stored >= offset:
                self.tell(f"{damage}, so they are left out")
                self.backlog.release(damage.end)
                self._reopen()
        except OSError as error:
            self.tell(f"its unsent draws cannot be read for now: {error}")
        return None

    def _reopen(self) -> None:
        self._answered, self._welcomed, self._spoke = False, False, -math.inf
        self._sent = self._stored = self.backlog.first

    def _send(self, message: Message) -> bool:
        if sent := self._channel.send(message):
            self._spoke = time.monotonic()
        return sent

    def _remember(self, notice: str) -> None:
        if notice != self._last_notice:
            self._last_notice = notice
            self.notices.append(notice)
