"""`streamrelabel dashboard`."""

import time
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    default=5580,
    help="The port to serve on, or 0 for a free one.  [default: 5580]",
)
@click.option("--host", default="127.0.0.1", metavar="IP", help="Where to listen.  [default: 127.0.0.1]")
@click.option("--insecure", is_flag=True, help="Go beyond loopback, though the page asks for no password.")
@client_options
def dashboard(port: int, host: str, insecure: bool, endpoint: "Endpoint") -> None:
    """Serve a live web page of the runs.

    It needs no internet, and waits for the service if that is not up yet.
    """
    from streamrelabel.workflows.dashboard import serving_dashboard

    with serving_dashboard(endpoint, host, port, insecure=insecure) as url:
        click.echo(f"The dashboard is at {url} until you press Ctrl-C.")
        while True:
            time.sleep(3600)
