"""`streamrelabel metrics`."""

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
    default=9570,
    help="The loopback port to serve on, or 0 for a free one.  [default: 9570]",
)
@client_options
def metrics(port: int, endpoint: "Endpoint") -> None:
    """Serve the runs' metrics for Prometheus to scrape."""
    from streamrelabel.sinks.prometheus import serve_metrics

    serve_metrics(endpoint, port, lambda url: click.echo(f"Serving metrics at {url}"))
