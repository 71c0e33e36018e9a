"""`streamrelabel stop`."""

from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run")
@client_options
def stop(run: str, endpoint: "Endpoint") -> None:
    """Ask a run's samplers to stop.

    Each Publisher's should_stop turns true. The run ends when they have closed or died.
    """
    from streamrelabel.client.connection import Connection

    with Connection(endpoint) as connection:
        ended = connection.describe(run).ended
        connection.stop(run)
    click.echo(
        f"Run {run!r} has already ended." if ended else f"The chains of run {run!r} are asked to stop."
    )
