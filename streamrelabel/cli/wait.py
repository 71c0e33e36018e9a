"""`streamrelabel wait`."""

import sys
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options, next_option
from streamrelabel.printable import printable

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run")
@click.option("--timeout", type=click.FloatRange(0, 10**8), metavar="S", help="Give up after S seconds.")
@next_option
@client_options
def wait(run: str, timeout: float | None, next_run: bool, endpoint: "Endpoint") -> None:
    """Wait until a run has converged or ended.

    The exit code is 0 if it converged, 3 if it ended without converging, and 4 on a time-out.
    The service and the run need not exist yet.
    """
    from streamrelabel.client.subscriber import Subscriber
    from streamrelabel.sinks.figures import one_line
    from streamrelabel.workflows.watching import await_outcome

    outcome, report = await_outcome(Subscriber(endpoint, run, next_run=next_run), timeout)
    click.echo(printable(one_line(report) if report else f"{run}: no report came from {endpoint.address}"))
    sys.exit(outcome)
