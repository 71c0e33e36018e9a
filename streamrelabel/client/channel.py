"""A socket to the service and a thread that tends it, which several chains of one process may share."""

import contextlib
import math
import os
import queue
import threading
import time
from typing import Any, Protocol

import zmq

from streamrelabel.client.endpoint import Dealer, Endpoint
from streamrelabel.errors import InputError
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Message

BEAT_SECONDS = 0.5
#: Each takes two file descriptors. Up to this many chains have one to themselves.
MOST_CHANNELS = 32
_NOBLOCK, _EVENTS, _POLLIN = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)


class Member(Protocol):
    """What a channel needs of a chain's link. It holds the lock whenever it calls these."""

    held_back: bool

    def hear(self, message: Message) -> None: ...
    def step(self) -> None: ...
    def tell(self, text: str) -> None: ...


class Channel:
    """`lock` guards the socket and the members. It is re-entrant, as a signal handler may close a chain."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.lock = threading.RLock()
        self.members: dict[str, Member] = {}  #: by their `sender`
        #: How long this process has run without a word from the service.
        self.silence = 0.0
        #: When a chain last gave up on the silent service.
        self.given_up = -math.inf
        self._endpoint, self._dealer = endpoint, Dealer(endpoint)
        self._socket = self._dealer.socket
        # Polling the descriptor, not the socket, leaves the socket free for other threads.
        self._descriptor: Any = self._socket.getsockopt(zmq.FD)
        self._joined = 0
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an Event, safe in a handler

    @staticmethod
    def least_busy(endpoint: Endpoint) -> "Channel":
        """Return a new channel, or an open one if there are many. `join` must follow."""
        channels = [each for each in _open.copy() if each._endpoint == endpoint]
        if len(channels) < MOST_CHANNELS:
            return Channel(endpoint)
        return min(channels, key=lambda channel: len(channel.members))

    def join(self, sender: str, member: Member) -> bool:
        """Return False if the last member has just left, which closes a channel."""
        with self.lock:
            if self._socket.closed:
                return False
            self.members[sender] = member
            self._joined, self.given_up = self._joined + 1, -math.inf
            if self._joined == 1:
                _open.add(self)
                threading.Thread(target=self._tend, name="streamrelabel-publisher", daemon=True).start()
            return True

    def leave(self, sender: str) -> None:
        with self.lock:
            self.members.pop(sender, None)
            if not self.members:
                _open.discard(self)
                self._socket.close()

    def give_up(self) -> None:
        """Spare the process's other chains the same wait."""
        for channel in _open.copy():
            if channel._endpoint == self._endpoint:
                channel.given_up = time.monotonic()

    def send(self, message: Message) -> bool:
        try:
            self._socket.send(encode(message), _NOBLOCK)
        except zmq.ZMQError:  # the service is away, or a signal handler has closed the socket
            return False
        return True

    def listen(self) -> bool:
        """Pass on the answers that have come, and return whether there were any."""
        heard = False
        with contextlib.suppress(zmq.ZMQError):
            while self._socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
                heard, self.silence, self.given_up = True, 0.0, -math.inf
                self._pass_on(self._socket.recv(_NOBLOCK))
        return heard

    def step(self) -> bool:
        """Hear and send whatever is due. Return whether any member has draws left to send."""
        if (self.silence > 2 * BEAT_SECONDS or not self._dealer.target) and not self._socket.closed:
            try:
                self._dealer.dial()
            except InputError as error:
                self._tell_all(str(error))
        self.listen()
        while True:
            for member in list(self.members.values()):
                member.step()
            # Sending can swallow the descriptor's signal that an answer has come, so listen last.
            if not self.listen():
                return any(member.held_back for member in self.members.values())

    def wake(self) -> None:
        """Have the thread send what a member has held back."""
        self._wake.put(None)

    def wait(self, milliseconds: int) -> None:
        """Sleep until an answer may have come."""
        with contextlib.suppress(zmq.ZMQError):
            zmq.zmq_poll([(self._descriptor, _POLLIN)], milliseconds)

    def _pass_on(self, data: bytes) -> None:
        try:
            message = decode(data)
        except InputError as error:
            self._tell_all(f"the service's answer cannot be read: {error}")
            return
        if sender := getattr(message, "sender", ""):
            if member := self.members.get(sender):
                member.hear(message)
        elif self._joined == 1:
            for member in list(self.members.values()):
                member.hear(message)
        else:
            cause = getattr(
                message, "text", f"upgrade it, to send over {MOST_CHANNELS} chains from one process"
            )
            self._tell_all(f"the service does not say which chain it answers: {cause}")

    def _tell_all(self, text: str) -> None:
        for member in list(self.members.values()):
            member.tell(text)

    def _tend(self) -> None:
        waited = 0.0
        while True:
            with self.lock:
                if self._socket.closed:
                    return
                self.silence += waited
                while not self._wake.empty():
                    self._wake.get()
                held_back = self.step()
            began = time.monotonic()
            if held_back:
                self.wait(100)
            else:
                with contextlib.suppress(queue.Empty):
                    self._wake.get(timeout=BEAT_SECONDS / 2)
            # Capped, since the service is not to blame for a time in which this process stood still.
            waited = min(time.monotonic() - began, BEAT_SECONDS)


_open: set[Channel] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open.clear)
