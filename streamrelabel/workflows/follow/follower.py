"""Follow growing files into a service, showing the run as it goes."""

import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from rich.console import Console

from streamrelabel.client.connection import Connection, NoAnswer
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.errors import Error, InputError, StreamWarning
from streamrelabel.folders import data_folder
from streamrelabel.formats.read.files import vector_stems
from streamrelabel.formats.read.finding import run_name
from streamrelabel.formats.read.growing import Replaced
from streamrelabel.formats.write.output import Output
from streamrelabel.loopback import is_loopback
from streamrelabel.options import text
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.html_report import write_run_html
from streamrelabel.sinks.stored_run import blocks_so_far, layout_of
from streamrelabel.sinks.terminal import print_summary, show_live
from streamrelabel.spelling import respelled
from streamrelabel.workflows.follow.files import FileSettings, FollowedFiles
from streamrelabel.workflows.follow.remote import RemoteService
from streamrelabel.workflows.follow.streamer import Streamer
from streamrelabel.workflows.local_service import LocalService
from streamrelabel.workflows.offline.record import describe

_SETTLE_SECONDS = 1.0  # a sampler that is run again replaces its files one after another


def follow_files(
    settings: FileSettings,
    name: str | None,
    given: Mapping[str, object],
    endpoint: Endpoint,
    output: Output | None,
    html: Path | None,
    on_written: Callable[[list[Path]], None],
) -> None:
    """Show the run until its chains end, then its summary. Ctrl-C also gives the summary and the output."""
    name = run_name(settings.targets) if name is None else text("--run", name)
    settings = settings._replace(vectors=vector_stems(given))
    with _service(endpoint) as (service, journals):

        def begin(after_replacement: bool) -> Streamer:
            return Streamer(
                FollowedFiles(settings, after_replacement=after_replacement),
                service,
                name,
                given,
                journals,
                _tell,
            )

        _tell(f"Following {' '.join(map(str, settings.targets))} as run {name!r}. Ctrl-C ends this.")
        streamer, interrupted = begin(after_replacement=False), False
        if absent := [str(each.file.path) for each in streamer.files.all if not each.file.path.exists()]:
            _tell(f"Waiting for {', '.join(absent)} to appear.")
        try:
            while not _follow_once(streamer, service):
                streamer = begin(after_replacement=True)
        except KeyboardInterrupt:
            interrupted = True
        if run_id := streamer.run and streamer.run.id:
            print_summary(_last_report(service, run_id, interrupted))
            if output:
                on_written(_write_draws(service, run_id, streamer, output.path, name))
            if html:
                write_run_html(service.connection.endpoint, service.summary(run_id)["run"], html)
                on_written([html])
    if interrupted:
        raise KeyboardInterrupt
    failures = [each for each in streamer.files.all if each.failure]
    if failures := [each for each in failures if each.is_named or each.is_in_run or not streamer.run]:
        raise InputError("\n".join(str(each.failure) for each in failures))
    if not streamer.run:
        raise InputError(f"no draws have appeared in {' '.join(map(str, settings.targets))}")


@contextlib.contextmanager
def _service(endpoint: Endpoint) -> Iterator[tuple[RemoteService, Path]]:
    """Yield the running service, or else a private one, and the folder for its runs' journals."""
    with Connection(endpoint, patience=2) as connection:
        try:
            connection.runs()
        except NoAnswer:
            # The user who names a remote or keyed service wants the draws there and nowhere else.
            if endpoint.file or endpoint.keys or not is_loopback(endpoint.host):
                raise
        else:
            yield RemoteService(connection, is_private=False), data_folder() / "follow"
            return
    with LocalService(private=True) as private, Connection(private.address) as connection:
        _tell(f"No service answers at {endpoint.address}: a private one is at {private.address}.")
        yield RemoteService(connection, is_private=True), private.store


def _follow_once(streamer: Streamer, service: RemoteService) -> bool:
    """Return whether the chains have ended. If not, a file was replaced, and all must be read again."""
    try:
        with _view(service) as show:
            streamer.follow(show)
        if streamer.run:
            _tell_why(streamer, streamer.run.should_stop)
            streamer.run.end(len(streamer.chains))
    except Replaced as replaced:
        time.sleep(_SETTLE_SECONDS)
        if streamer.run and not streamer.matches_files():
            outcome = "the run so far is set aside, and a new one takes its name"
            warnings.warn(f"{replaced} was truncated or replaced: {outcome}", StreamWarning, stacklevel=1)
            streamer.run.end(len(streamer.chains))
        return False
    finally:
        if streamer.run:
            streamer.run.disconnect()
    return True


@contextlib.contextmanager
def _view(service: RemoteService) -> Iterator[Callable[[int], None]]:
    """Yield a function whose first call starts a run's live view, in a thread so that no draw waits."""
    shown: list[int] = []

    def watch(subscriber: Subscriber) -> None:
        with contextlib.suppress(Error):  # the thread that sends meets the same trouble, and reports it
            show_live(subscriber.reports(), Console(), "Waiting for the first report...")

    def show(run_id: int) -> None:
        if not shown:
            shown.append(run_id)
            subscriber = Subscriber(service.connection.endpoint, service.summary(run_id)["run"])
            thread = threading.Thread(target=watch, args=(subscriber,), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(subscriber.close)

    with contextlib.ExitStack() as stack:
        yield show


def _tell_why(streamer: Streamer, stopped: bool) -> None:
    if stopped:
        _tell("The run is asked to stop, so following ends. The sampler itself has not been stopped.")
    elif streamer.files.ends_by_silence and streamer.files.expected > sum(
        each.chains for each in streamer.files.all if each.is_over
    ):
        _tell("The files have stopped growing, so following ends. --idle sets how long to wait.")


def _last_report(service: RemoteService, run_id: int, interrupted: bool) -> Report:
    """Return the final report. If every chain has closed, wait until the service has ended the run."""
    if interrupted:
        service.connection.runs()  # so that an absent service is not waited for
    while not (report := service.report(run_id))["ended"] and not interrupted:
        chains = report["chains"]
        if len(chains) < (report["announced_chains"] or 0) or any(
            chain["state"] != "closed" for chain in chains
        ):
            break
        time.sleep(0.05)
    return report


def _write_draws(
    service: RemoteService, run_id: int, streamer: Streamer, path: Path, name: str
) -> list[Path]:
    """Write the draws published so far, by subscription, since the store may be on another machine."""
    current_name = service.summary(run_id)["run"]
    run = service.ask(lambda: service.connection.describe(current_name))
    layout, criteria = layout_of(run)

    pairs = (block._pair(layout) for block in blocks_so_far(service.connection.endpoint, run))
    # Checked again, since a file that the sampler has made meanwhile may have that name.
    output = Output(path, inputs=[each.file.path for each in streamer.files.all])
    attributes = {"run": name, **describe(layout, criteria)}
    output.write(layout, pairs, attributes, naming=streamer.first.naming, discard=criteria.discard)
    return output.written


def _tell(message: str) -> None:
    # Through print, which the live view makes room for.
    print(printable(respelled(message)), file=sys.stderr)
