"""Asking the service a question and waiting for its answer."""

import itertools
import json
import time
from typing import Self, TypeVar

import zmq

from streamrelabel.client.endpoint import Dealer, Endpoint, new_socket
from streamrelabel.errors import ServiceError
from streamrelabel.options import text
from streamrelabel.report import Report
from streamrelabel.wire import messages
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Description, Done, Refusal, Request, Runs

Expected = TypeVar("Expected")
_RESEND_SECONDS = 2.0
_DIAL_MILLISECONDS = 100
_ANSWER_SECONDS = 300.0  # a service that is there may be compiling, or busy with a huge final report


class NoAnswer(ServiceError):
    """The service is away."""


class UnknownRun(ServiceError):
    """The service has no such run."""


class Connection:
    """Requests to one service, from one thread. Each raises NoAnswer after `patience` seconds without it."""

    def __init__(self, address: str | Endpoint | None = None, patience: float = 3.0) -> None:
        self.endpoint = Endpoint.of(address)
        self._patience = patience
        self._dealer = Dealer(self.endpoint)
        self._socket = self._dealer.socket
        self._numbers = itertools.count(1)
        self._unanswered: tuple[Request, Request] | None = None

    def runs(self) -> Runs:
        return self.ask(messages.ListRuns(), Runs)

    def latest_run(self) -> str:
        if not (runs := self.runs().runs):
            raise UnknownRun(f"the service at {self.endpoint.address} has no runs yet")
        return str(runs[-1]["run"])

    def describe(self, run: str) -> Description:
        return self.ask(messages.Describe(text("run", run), reads=messages.READS), Description)

    def report(self, run: str, *, classification: bool = False) -> Report:
        answer = self.ask(messages.Status(self.describe(run).id, classification), messages.Report)
        report: Report = json.loads(answer.json)
        return report

    def stop(self, run: str) -> None:
        self.ask(messages.Stop(self.describe(run).id), Done)

    def delete(self, run: str) -> None:
        self.ask(messages.Delete(self.describe(run).id), Done)

    def ask(self, request: Request, expected: type[Expected], within: float = _ANSWER_SECONDS) -> Expected:
        """Every request may safely be repeated, which is how one that a restart swallowed is made good."""
        # Asked again after NoAnswer, a request keeps its number, so a slow answer still counts.
        if self._unanswered is None or self._unanswered[0] != request:
            self._unanswered = request, request._replace(request=next(self._numbers))
        numbered = self._unanswered[1]
        deadline = time.monotonic() + within
        while (left := deadline - time.monotonic()) > 0:
            self._send(numbered, min(left, self._patience))
            answer = self._answer(numbered.request, min(deadline, time.monotonic() + _RESEND_SECONDS))
            if answer is None:
                continue
            self._unanswered = None
            if isinstance(answer, Refusal):
                raise (UnknownRun if answer.code == messages.UNKNOWN_RUN else ServiceError)(answer.text)
            if not isinstance(answer, expected):
                raise ServiceError(f"{self.endpoint.address} gave an answer of the wrong kind")
            return answer
        raise NoAnswer(f"the service at {self.endpoint.address} is there, but does not answer")

    def feed(self, port: int) -> zmq.Socket:
        """Return a socket to the feed of the service that last answered."""
        socket = new_socket(zmq.SUB)
        if target := self._dealer.target or self.endpoint.locate():
            target.connect(socket, port)
        return socket

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, request: Request, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while True:
            try:
                self._socket.send(encode(request), zmq.NOBLOCK)
                return
            except zmq.Again:
                if time.monotonic() > deadline:
                    raise NoAnswer(self.endpoint.absence) from None
            self._dealer.dial()
            self._socket.poll(_DIAL_MILLISECONDS, zmq.POLLOUT)

    def _answer(self, number: int, deadline: float) -> messages.Message | None:
        while self._socket.poll(max(0, round((deadline - time.monotonic()) * 1000))):
            answer = decode(self._socket.recv())
            # A refusal has no number when the service could not read the request at all.
            if getattr(answer, "request", None) in (
                (number, 0) if isinstance(answer, Refusal) else (number,)
            ):
                return answer
        return None
