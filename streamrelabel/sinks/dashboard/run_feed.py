"""One run as the page needs it: its latest report, and a sample of its draws."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeAlias

from streamrelabel.client.attachment import Attachment
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.errors import Error
from streamrelabel.report import Report
from streamrelabel.sinks.plotting.sample import Sample
from streamrelabel.sinks.stored_run import layout_of, naming_of

#: A run's entry in the service's list.
Listing: TypeAlias = dict[str, Any]

_RETRY_SECONDS = 5.0


class RunFeed:
    """Reads the run from its start, on two threads that end when it does."""

    def __init__(self, endpoint: Endpoint, name: str) -> None:
        self.report: Report | None = None
        self.sample: Sample | None = None
        self.failure: str | None = None
        #: When a page last asked for this feed.
        self.wanted = self._active = time.monotonic()
        self._endpoint, self._name = endpoint, name
        self._subscriber = Subscriber(endpoint, name)
        self._closed = threading.Event()
        self._reports, self._draws = self._start(self._read_reports), self._start(self._read_draws)

    def is_outdated(self, listing: Listing) -> bool:
        """Whether reading is over though there is more to read, as when a late chain reopens the run."""
        is_reading = self._reports.is_alive() and self._draws.is_alive()
        # The listing may be a moment older than the end that the threads saw.
        if is_reading or time.monotonic() - self._active < _RETRY_SECONDS:
            return False
        has_more = self.sample and not self._draws.is_alive() and self.sample.seen < listing["draws"]
        return bool(self.failure or has_more or not listing["ended"])

    def close(self) -> None:
        self._closed.set()
        self._subscriber.close()

    def _start(self, read: Callable[[], None]) -> threading.Thread:
        def work() -> None:
            try:
                read()
            except Error as error:
                self.failure = str(error)
            finally:
                self._active = time.monotonic()

        thread = threading.Thread(target=work, name="streamrelabel-feed", daemon=True)
        thread.start()
        return thread

    def _read_reports(self) -> None:
        for report in self._subscriber.reports():
            self.report = report

    def _read_draws(self) -> None:
        with Attachment(self._endpoint, None, self._closed) as service:
            layout, criteria = layout_of(run := service.find(self._name, unended=False))
            self.sample = Sample(layout, criteria.discard, naming_of(run))
        if self.sample:
            for block in self._subscriber.blocks():
                self.sample.add(block)
