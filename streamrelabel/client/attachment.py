"""A consumer's connection to one run: its feed, and requests that outlast a restart of the service."""

import math
import threading
import time
from typing import Self

import zmq

from streamrelabel.client.connection import Connection, Expected, NoAnswer, UnknownRun
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import ServiceError
from streamrelabel.wire.codec import decode
from streamrelabel.wire.messages import READS, Describe, Description, Message, Request, topic

_SLICE_SECONDS = 0.5  # no wait is longer, so that closing and time-outs are noticed


class Closed(Exception):
    """The Subscriber was closed, perhaps by another thread."""


class Silence(ServiceError, TimeoutError):
    """Nothing new came within the Subscriber's time-out."""


class Attachment:
    def __init__(self, endpoint: Endpoint, timeout: float | None, closed: threading.Event) -> None:
        self._connection = Connection(endpoint)
        self._timeout = math.inf if timeout is None else timeout
        self._closed = closed
        self._feed: zmq.Socket | None = None
        self.made_progress()

    def made_progress(self) -> None:
        """Start the time-out afresh."""
        self._deadline = time.monotonic() + self._timeout

    def find(self, run: str, *, unended: bool) -> Description:
        """Wait for a run to exist. With `unended`, pass over one that is already at its end."""
        passed_over = None
        while True:
            try:
                found = self.ask(Describe(run, reads=READS), Description)
            except UnknownRun as error:
                cause, unended = str(error), False
            else:
                if unended and passed_over is None and found.ended:
                    passed_over = found
                if found._replace(request=0) != (passed_over and passed_over._replace(request=0)):
                    return found
                cause = f"run {run!r} has ended, and no new one has begun"
            self._check(cause)
            self._closed.wait(0.05)

    def subscribe(self, kind: bytes, run: Description) -> None:
        self._feed = self._connection.feed(run.feed_port)
        self._feed.subscribe(topic(kind, run.id))
        self._feed.rcvtimeo = 250
        self._quiet = f"nothing new has come from run {run.run!r}"

    def ask(self, request: Request, expected: type[Expected]) -> Expected:
        while True:
            try:
                return self._connection.ask(request, expected, _SLICE_SECONDS)
            except NoAnswer as error:
                self._check(str(error))

    def hear(self) -> Message | None:
        """Return the feed's next message, or None after a quarter of a second."""
        assert self._feed is not None
        try:
            self._feed.recv()
        except zmq.Again:
            self._check(self._quiet)
            return None
        return decode(self._feed.recv())

    def _check(self, cause: str) -> None:
        if self._closed.is_set():
            raise Closed
        if time.monotonic() > self._deadline:
            raise Silence(f"gave up after {self._timeout:g} s: {cause}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *exception: object) -> bool:
        self._connection.close()
        if self._feed is not None:
            self._feed.close()
        return kind is Closed
