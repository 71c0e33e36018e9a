"""`streamrelabel metrics`."""

from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options
from streamrelabel.errors import InputError

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    default=9570,
    help="The port to serve on, or 0 for a free one.  [default: 9570]",
)
@click.option(
    "--host",
    type=ip_address,
    default="127.0.0.1",
    metavar="IP",
    help="Where to listen.  [default: 127.0.0.1]",
)
@click.option("--insecure", is_flag=True, help="Go beyond loopback, where anyone may read the metrics.")
@client_options
def metrics(port: int, host: IPv4Address | IPv6Address, insecure: bool, endpoint: "Endpoint") -> None:
    """Serve the runs' metrics for Prometheus to scrape."""
    if not (host.is_loopback or insecure):
        raise InputError(f"{host} is not loopback, so other machines could read the metrics: add --insecure")

    from streamrelabel.sinks.prometheus import serve_metrics

    serve_metrics(endpoint, str(host), port, lambda url: click.echo(f"Serving metrics at {url}"))
