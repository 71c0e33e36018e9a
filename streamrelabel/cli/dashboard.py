"""`streamrelabel dashboard`."""

import time
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options, web_options

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@web_options(port=5580)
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
