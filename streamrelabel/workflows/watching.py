"""Show a run in the terminal, or wait for its outcome."""

import enum
import threading
import time

from rich.console import Console

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.errors import did_you_mean
from streamrelabel.printable import printable
from streamrelabel.sinks.figures import Report
from streamrelabel.sinks.terminal import print_summary, show_live


class Outcome(enum.IntEnum):
    """The exit codes of `wait`. 1 and 2 are taken by errors and wrong usage."""

    CONVERGED = 0
    UNCONVERGED = 3
    TIMED_OUT = 4


def await_outcome(subscriber: Subscriber, timeout: float | None) -> tuple[Outcome, Report | None]:
    """Wait until the run converges or ends. While chains are sampling, the stopping rule must be met."""
    alarm = threading.Timer(threading.TIMEOUT_MAX if timeout is None else timeout, subscriber.close)
    alarm.daemon = True
    alarm.start()
    report = None
    try:
        for report in subscriber.reports():
            more_to_come = any(chain["state"] == "sampling" for chain in report["chains"])
            if report["verdict"] == "converged" and (report.get("confirmed") or not more_to_come):
                return Outcome.CONVERGED, report
            if report["ended"]:
                return Outcome.UNCONVERGED, report
    finally:
        alarm.cancel()
    return Outcome.TIMED_OUT, report


def watch_run(endpoint: Endpoint, name: str | None, next_run: bool) -> None:
    console = Console()
    with Connection(endpoint) as connection:
        runs = connection.runs().runs
        if name is None:
            name = _choose_run(connection, {run["id"] for run in runs if next_run and run["ended"]})
            next_run = False
        elif name not in (names := [run["run"] for run in runs]):
            hint = f" ({did_you_mean(name, names)})" if names else ""
            Console(stderr=True).out(
                printable(f"There is no run {name!r} yet{hint}. Waiting..."), highlight=False
            )
    with Subscriber(endpoint, name, next_run=next_run) as subscriber:
        report = show_live(subscriber.reports(), console, f"Waiting for a report on {name}...")
    if report and console.is_terminal:
        print_summary(report, console)


def _choose_run(connection: Connection, passed_over: set[int]) -> str:
    """Return the latest run, one that is still open if there is any, waiting for it if need be."""
    said = False
    while not (runs := [run for run in connection.runs().runs if run["id"] not in passed_over]):
        if not said:
            Console(stderr=True).out("Waiting for a run...", highlight=False)
        said = True
        time.sleep(0.25)
    return str(min(reversed(runs), key=lambda run: run["ended"])["run"])
