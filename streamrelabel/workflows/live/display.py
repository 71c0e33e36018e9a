"""The service behind one call of `live`, and the view of its reports."""

import dataclasses
import threading
from concurrent.futures import Future, ThreadPoolExecutor

from streamrelabel.adapters.destination import Destination, warn
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.report import Report
from streamrelabel.sinks.notebook import NotebookPanel, in_notebook
from streamrelabel.sinks.status_line import StatusLine
from streamrelabel.workflows.local_service import LocalService


class Display:
    """Shows a run's reports from a thread. With no address, it starts a private service in the background."""

    def __init__(self, destination: Destination) -> None:
        self._view = NotebookPanel() if in_notebook() else StatusLine()
        self._lock = threading.Lock()
        self._subscriber: Subscriber | None = None
        self._service: LocalService | None = None
        private: Future[str] | None = None
        if destination.address is None:
            starter = ThreadPoolExecutor(1, "streamrelabel-start")
            private = starter.submit(self._start_service)
            starter.shutdown(wait=False)
        #: The destination, with this display's service and view.
        self.destination = dataclasses.replace(destination, private=private, say=self.say, on_run=self._watch)

    def say(self, note: str) -> None:
        with self._lock:
            self._view.say(note)

    def stop(self) -> None:
        """Stop watching, and end the private service."""
        self._replace_subscriber(None)
        if (private := self.destination.private) and not private.exception() and self._service:
            self._service.close()

    def finish(self, report: Report | None) -> None:
        """End the view with the report on the returned draws, if they were relabelled."""
        with self._lock:
            self._view.finish(report)

    def _start_service(self) -> str:
        self._service = LocalService(private=True)
        return self._service.address

    def _watch(self, run: str) -> None:
        private, delivery = self.destination.private, self.destination.delivery
        keys = {name: delivery.get(name) for name in ("key", "server_key")}
        address = private.result() if private else self.destination.address
        self._replace_subscriber(subscriber := Subscriber(address, run, next_run=True, **keys))
        threading.Thread(
            target=self._show, args=(subscriber,), name="streamrelabel-view", daemon=True
        ).start()

    def _replace_subscriber(self, subscriber: Subscriber | None) -> None:
        with self._lock:
            if self._subscriber:
                self._subscriber.close()
            self._subscriber = subscriber

    def _show(self, subscriber: Subscriber) -> None:
        try:
            for report in subscriber.reports():
                with self._lock:
                    if subscriber is self._subscriber:
                        self._view.show(report)
        except Exception as error:
            if subscriber is self._subscriber:
                warn(f"the live view has stopped, but sampling goes on: {error}")
