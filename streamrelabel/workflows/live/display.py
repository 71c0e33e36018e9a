"""The view of the reports on one call of `live`."""

import dataclasses
import threading

from streamrelabel.adapters.destination import Destination, warn
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.report import Report
from streamrelabel.sinks.notebook import NotebookPanel, in_notebook
from streamrelabel.sinks.status_line import StatusLine
from streamrelabel.spelling import respelled, respelled_report


class Display:
    """Shows the reports that it is given, or those of the destination's service. Any thread may use it."""

    def __init__(self, destination: Destination) -> None:
        self._view = NotebookPanel() if in_notebook() else StatusLine()
        self._lock = threading.RLock()  # a signal's handler may speak while its thread holds this
        self._subscriber: Subscriber | None = None
        on_run = self._watch if destination.address else destination.on_run
        #: The destination, with this display's view.
        self.destination = dataclasses.replace(destination, say=self.say, on_run=on_run)

    def say(self, note: str) -> None:
        with self._lock:
            self._view.say(respelled(note))

    def show(self, report: Report) -> None:
        with self._lock:
            self._view.show(respelled_report(report))

    def stop(self) -> None:
        """Stop watching the service."""
        self._replace_subscriber(None)

    def finish(self, report: Report | None) -> None:
        """End the view with the report on the returned draws, if they were relabelled."""
        self.stop()
        with self._lock:
            self._view.finish(report and respelled_report(report))

    def _watch(self, run: str) -> None:
        keys = {name: self.destination.delivery.get(name) for name in ("key", "server_key")}
        self._replace_subscriber(
            subscriber := Subscriber(self.destination.address, run, next_run=True, **keys)
        )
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
                        self.show(report)
        except Exception as error:
            if subscriber is self._subscriber:
                warn(f"the live view has stopped, but sampling goes on: {error}")
