"""`streamrelabel watch`."""

from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options, next_option

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run", required=False)
@next_option
@client_options
def watch(run: str | None, next_run: bool, endpoint: "Endpoint") -> None:
    """Show a run live until it ends.

    Without RUN, this is the latest run, or else the first to come. Into a pipe, it prints plain lines.
    """
    from streamrelabel.workflows.watching import watch_run

    watch_run(endpoint, run, next_run)
