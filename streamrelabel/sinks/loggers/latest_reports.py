"""The latest report of each of a service's runs, cached so that a scrape never waits for the service."""

import contextlib
import threading
import warnings
from typing import Any

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.errors import ServiceError, StreamWarning
from streamrelabel.report import Report
from streamrelabel.wire.messages import ListRuns, Runs

MOST_RUNS = 100
_ANSWER_SECONDS = 10.0


class Watch:
    """Follows one run's reports on a thread, which ends with the run."""

    def __init__(self, endpoint: Endpoint, listing: dict[str, Any], report: Report | None) -> None:
        self.report = report
        self._listing = listing
        self._subscriber = Subscriber(endpoint, run=listing["run"])
        self._thread = threading.Thread(target=self._follow, name="streamrelabel-watch", daemon=True)
        self._thread.start()

    def is_outdated(self, listing: dict[str, Any]) -> bool:
        """Whether the thread is over though the run has more to tell, as when a late chain reopens it."""
        is_final = self.report and self.report["ended"] and listing == self._listing
        return not is_final and not self._thread.is_alive()

    def close(self) -> None:
        self._subscriber.close()

    def _follow(self) -> None:
        with contextlib.suppress(ServiceError):  # the run was deleted, as the next listing will show
            for report in self._subscriber.reports():
                self.report = report | {"variables": [], "history": []}


class LatestReports:
    """One thread calls `refresh` now and then. Any may read the attributes and call `reports`."""

    def __init__(self, endpoint: Endpoint) -> None:
        #: Whether the service answered when last asked, and None before that.
        self.is_up: bool | None = None
        self.runs = 0
        self._connection = Connection(endpoint)
        self._watches: dict[tuple[int, str], Watch] = {}

    def reports(self) -> dict[str, Report]:
        """Return the reports by run, without their variables. There are none while the service is away."""
        watches = self._watches.items() if self.is_up else ()
        return {name: watch.report for (_, name), watch in watches if watch.report}

    def refresh(self) -> None:
        """Watch the runs that are going on, then the newest of the rest, and let the others go."""
        try:
            listings = self._connection.ask(ListRuns(), Runs, _ANSWER_SECONDS).runs
        except ServiceError as error:
            if self.is_up is not False:
                warnings.warn(f"waiting, as {error}", StreamWarning, stacklevel=1)
            self.is_up = False
            return
        newest_first = listings[::-1]
        chosen = sorted(newest_first, key=lambda run: run["ended"])[:MOST_RUNS]
        before, watches = self._watches, {}
        for listing in chosen:
            watch = before.get(key := (listing["id"], listing["run"]))
            if watch is None or watch.is_outdated(listing):
                watch = Watch(self._connection.endpoint, listing, watch.report if watch else None)
            watches[key] = watch
        self._watches, self.runs, self.is_up = watches, len(listings), True
        for key in before.keys() - watches.keys():
            before[key].close()

    def close(self) -> None:
        for watch in self._watches.values():
            watch.close()
        self._connection.close()
