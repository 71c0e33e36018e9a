"""What the loggers share: a run's draws and reports, the choice of reports to log, and retries."""

import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.draws import Block
from streamrelabel.errors import ServiceError, StreamWarning
from streamrelabel.report import Report

Result = TypeVar("Result")

_QUEUED = 8
_LEAST_GAP_SECONDS = 2.0
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.25, 30.0


class Feed:
    """One run, from its start to its end. Nothing is asked of the service until it is read."""

    def __init__(self, endpoint: Endpoint, run: str, *, next_run: bool, with_draws: bool) -> None:
        self.run = run
        self._endpoint, self._with_draws = endpoint, with_draws
        self._subscriber = Subscriber(endpoint, run=run, next_run=next_run)

    def reports(self) -> Iterator[Report]:
        # A Subscriber waits in silence, which would hide a misspelt name or address.
        try:
            self.options(self.run, patience=3)
        except ServiceError as error:
            warnings.warn(f"waiting, as {error}", StreamWarning, stacklevel=1)
        yield from self._subscriber.reports()

    def __iter__(self) -> Iterator[Block | Report]:
        """Yield blocks and reports as they come. A report is first, and the final report is last."""
        reports = self.reports()
        if (first := next(reports, None)) is None:
            return
        final = first if first["ended"] else None
        yield first
        for item in _merged(self._subscriber.blocks() if self._with_draws else (), reports):
            if not isinstance(item, Block) and item["ended"]:
                final = item
            else:
                yield item
        if final:
            yield final

    def options(self, run: str, patience: float = 300) -> dict[str, Any]:
        """Return the options that the run of this name was given."""
        with Connection(self._endpoint, patience) as service:
            return service.describe(run).options

    def close(self) -> None:
        self._subscriber.close()


def _merged(*streams: Iterable[Any]) -> Iterator[Any]:
    items: queue.Queue[Any] = queue.Queue(_QUEUED)

    def pump(stream: Iterable[Any]) -> None:
        try:
            for item in stream:
                items.put(item)
            items.put(None)
        except Exception as error:
            items.put(error)

    for stream in streams:
        threading.Thread(target=pump, args=(stream,), name="streamrelabel-feed", daemon=True).start()
    for _ in streams:
        while (item := items.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item


class Pace:
    """Picks the reports to log: ever fewer as time goes on, so that a week makes a few thousand points."""

    def __init__(self, longest_gap: float = 300.0, clock: Callable[[], float] = time.monotonic) -> None:
        self._longest_gap, self._clock = longest_gap, clock
        self._began = self._next = clock()
        self._state: object = None

    def is_due(self, report: Report) -> bool:
        """A change in the verdict or in a chain's state is always due, since no other report may follow."""
        now = self._clock()
        state = (report["verdict"], report["ended"], [chain["state"] for chain in report["chains"]])
        if state == self._state and (now < self._next or report["ended"]):
            return False
        self._state = state
        self._next = now + min(max((now - self._began) / 100, _LEAST_GAP_SECONDS), self._longest_gap)
        return True


def retry(logger: str, action: Callable[[], Result], is_temporary: Callable[[Exception], bool]) -> Result:
    """Repeat an action while its failure is temporary. Meanwhile the store keeps the draws."""
    pause = _FIRST_RETRY_SECONDS
    while True:
        try:
            return action()
        except Exception as error:
            if not is_temporary(error):
                raise
            if pause == _FIRST_RETRY_SECONDS:
                warnings.warn(f"{logger} is down, and will be retried: {error!s:.300}", StreamWarning, 1)
        time.sleep(pause)
        pause = min(2 * pause, _LAST_RETRY_SECONDS)
