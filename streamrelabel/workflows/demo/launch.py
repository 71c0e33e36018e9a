"""The demo: a private service and four Gibbs chains, each a process, watched until they converge."""

import contextlib
import os
import subprocess
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator

from rich.console import Console

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.errors import Error
from streamrelabel.options import parse_options
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.sinks.terminal import print_summary, show_live
from streamrelabel.workflows.dashboard import require_extra, serving_dashboard
from streamrelabel.workflows.demo import chain as demo_chain
from streamrelabel.workflows.local_service import LocalService

_PAGE_MINUTES = 15


def run_demo(name: str, method: str | None, seed: int, seconds: float, dashboard: bool) -> None:
    parse_options({"method": method})
    if dashboard:
        require_extra()
    console = Console(highlight=False)
    console.print(f"{EXAMPLES[name].title}: {demo_chain.CHAINS} Gibbs chains, relabelled as they run.")
    with console.status("Starting the service..."):
        EXAMPLES[name].chain(seed).draw(1)  # or each chain would compile the sampler for itself
        service = LocalService()
    page = _page(service, console) if dashboard else contextlib.nullcontext()
    with service, page, Subscriber(service.address, name) as subscriber:
        with _chains(service, subscriber, name, method, seed, seconds):
            report = show_live(subscriber.reports(), console, "Starting the chains...")
        if report is None or not report["ended"]:
            raise Error("a chain of the demo failed")
        console.print()
        print_summary(report, console)
        how = "The stopping rule ended the run" if report["stopping"] else "The demo's time ran out"
        console.print(f"\n{how}. To attach a sampler of your own, see the README.")


@contextlib.contextmanager
def _page(service: LocalService, console: Console) -> Iterator[None]:
    """Open the dashboard, and keep it up for a while after a run that went well."""
    with serving_dashboard(Endpoint.of(service.address)) as url:
        console.print(f"The dashboard is at {url}")
        # With no desktop, webbrowser would start a text browser over the live view.
        if sys.platform != "linux" or any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))):
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        yield
        with contextlib.suppress(KeyboardInterrupt):
            console.print(f"The dashboard stays at {url} for {_PAGE_MINUTES} minutes, or until Ctrl-C.")
            time.sleep(60 * _PAGE_MINUTES)


@contextlib.contextmanager
def _chains(
    service: LocalService, subscriber: Subscriber, name: str, method: str | None, seed: int, seconds: float
) -> Iterator[None]:
    def close_on_failure(process: "subprocess.Popen[bytes]") -> None:
        if process.wait():
            subscriber.close()

    command = [sys.executable, "-P", "-m", demo_chain.__name__, service.address, name, method or ""]
    environment = os.environ | {"STREAMRELABEL_SPOOL": str(service.store), "OPENBLAS_NUM_THREADS": "1"}
    with contextlib.ExitStack() as stack:
        for chain in range(demo_chain.CHAINS):
            arguments = [*command, str(chain), str(seed), str(seconds)]
            process = subprocess.Popen(
                arguments, stdin=subprocess.PIPE, env=environment, start_new_session=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            threading.Thread(target=close_on_failure, args=(process,), daemon=True).start()
        yield
