"""`streamrelabel deliver`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options
from streamrelabel.folders import spool_folder

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("places", nargs=-1, type=click.Path(exists=True, path_type=Path), metavar="[FILE|FOLDER]...")
@click.option("--run", metavar="NAME", help="Deliver them under this run name instead.")
@click.option("--skip-damaged", is_flag=True, help="Leave out draws that fail their checksum, as gaps.")
@client_options
def deliver(places: tuple[Path, ...], run: str | None, skip_damaged: bool, endpoint: "Endpoint") -> None:
    """Send the draws that samplers saved when the service was away.

    With no FILE, this sends all that are in $STREAMRELABEL_SPOOL, or in your data folder.
    Draws that their chain has gone on without are put in a separate run, NAME~late.
    A file is removed once the service is seen to hold every draw in it.
    """
    from streamrelabel.client.deliver import deliver_files

    deliver_files(places or [spool_folder()], endpoint, run, click.echo, skip_damaged=skip_damaged)
