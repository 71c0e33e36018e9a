"""What all open tabs share: the service's runs, and a feed of each run that is being looked at."""

import threading
import time

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import Error
from streamrelabel.sinks.dashboard.run_feed import Listing, RunFeed
from streamrelabel.wire.messages import Done, ListRuns, Runs, Stop

_REFRESH_SECONDS = 0.5
_ANSWER_SECONDS = 10.0
_IDLE_SECONDS = 30.0
_IDLE_FEEDS = 2  # kept for a page that comes back, which then need not read the run again


class RunList:
    """Polls the service on its own thread, so that no tab waits for it."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        #: Newest first; None until the service has answered once.
        self.runs: list[Listing] | None = None
        #: Why the service is away, if it is.
        self.absence: str | None = None
        self._feeds: dict[tuple[float, str], RunFeed] = {}
        self._lock = threading.Lock()
        #: The runs that are to stop, until the service has agreed, each with why it has not yet.
        self._stops: dict[tuple[float, str], str | None] = {}
        self._closed = threading.Event()
        threading.Thread(target=self._work, name="streamrelabel-runs", daemon=True).start()

    def feed(self, listing: Listing) -> RunFeed:
        with self._lock:
            feed = self._feeds.get(key := _identity(listing))
            if feed is None or feed.is_outdated(listing):
                if feed:
                    feed.close()
                feed = self._feeds[key] = RunFeed(self.endpoint, listing["run"])
            feed.wanted = time.monotonic()
            return feed

    def stop(self, run_id: int) -> None:
        """Ask for a run to stop. The request is made again until the service agrees, or the run ends."""
        self._stops.update({_identity(run): None for run in self.runs or [] if run["id"] == run_id})

    def refusal(self, listing: Listing) -> str | None:
        """Return why a run that is to stop has not been stopped yet."""
        key = _identity(listing)
        return (self.absence or self._stops.get(key)) if key in self._stops else None

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            for feed in self._feeds.values():
                feed.close()

    def _work(self) -> None:
        with Connection(self.endpoint, patience=1.5) as connection:
            while not self._closed.is_set():
                try:
                    self.runs = connection.ask(ListRuns(), Runs, _ANSWER_SECONDS).runs[::-1]
                    self.absence = None
                except Error as error:
                    self.absence = str(error)
                else:
                    self._ask_to_stop(connection, self.runs)
                self._let_feeds_go()
                self._closed.wait(_REFRESH_SECONDS)

    def _ask_to_stop(self, connection: Connection, runs: list[Listing]) -> None:
        open_runs = {_identity(run): run["id"] for run in runs if not run["ended"]}
        for key in list(self._stops):
            try:
                if key in open_runs:
                    connection.ask(Stop(open_runs[key]), Done, _ANSWER_SECONDS)
                del self._stops[key]
            except Error as error:
                self._stops[key] = str(error)

    def _let_feeds_go(self) -> None:
        listed, long_ago = set(map(_identity, self.runs or [])), time.monotonic() - _IDLE_SECONDS
        with self._lock:
            gone = self._feeds.keys() - listed
            idle = [key for key, feed in self._feeds.items() if feed.wanted < long_ago and key not in gone]
            idle.sort(key=lambda key: self._feeds[key].wanted)
            for key in [*gone, *idle[:-_IDLE_FEEDS]]:
                self._feeds.pop(key).close()


def _identity(listing: Listing) -> tuple[float, str]:
    """A name alone would not do: a rerun takes it over."""
    return listing["began"], listing["run"]
