"""`streamrelabel delete`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import FOLDER, client_options

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run")
@click.option("--store", type=FOLDER, help="Delete from this store directly, when no service is using it.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask first.")
@client_options
def delete(run: str, store: Path | None, yes: bool, endpoint: "Endpoint") -> None:
    """Delete a run and its draws for good."""
    from streamrelabel.client.connection import Connection
    from streamrelabel.store.writer import delete_run

    if not yes:
        click.confirm(f"Delete run {run!r} and all its draws?", abort=True)
    if store:
        delete_run(store, run)
    else:
        with Connection(endpoint) as connection:
            connection.delete(run)
    click.echo(f"Run {run!r} is deleted.")
