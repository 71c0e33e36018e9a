"""`streamrelabel metrics`."""

from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options, web_options
from streamrelabel.loopback import require_loopback

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@web_options(port=9570)
@client_options
def metrics(port: int, host: str, insecure: bool, endpoint: "Endpoint") -> None:
    """Serve the runs' metrics for Prometheus to scrape."""
    from streamrelabel.sinks.loggers.prometheus import serve_metrics

    if not insecure:
        require_loopback(host, risk="read the metrics", remedy="add --insecure")
    serve_metrics(endpoint, host, port, lambda url: click.echo(f"Serving metrics at {url}"))
