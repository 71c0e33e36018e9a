"""`streamrelabel serve`."""

from pathlib import Path
from typing import Any

import click

from streamrelabel.cli.options import FILE, host_option, run_options, store_option

SECONDS = click.FloatRange(0)


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="The service uses this port and the next two; with 0, any free ones.  [default: 5570]",
)
@click.option(
    "--private",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Pick free ports and new keys, and write them to a file that only you can read. "
    "Clients take that file as their address.",
)
@store_option
@click.option(
    "--subscribe", multiple=True, metavar="ENDPOINT", help="A sampler's own PUB socket. Repeatable."
)
@host_option
@click.option("--key", type=FILE, help="The service's secret key, from `keygen`.")
@click.option(
    "--allow",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A client's public key, or a folder of them. Repeatable.",
)
@click.option("--insecure", is_flag=True, help="Go beyond loopback with no keys.")
@click.option("--durable", is_flag=True, help="Acknowledge only what would survive a power cut.")
@click.option(
    "--stall-after",
    type=SECONDS,
    default=10.0,
    metavar="SECONDS",
    help="The least silence that counts as a stall.  [default: 10]",
)
@click.option(
    "--end-after",
    type=SECONDS,
    default=5.0,
    metavar="SECONDS",
    help="The quiet that ends a run with no announced number of chains.  [default: 5]",
)
@click.option("--until-stdin-closes", is_flag=True, hidden=True)
@run_options
def serve(port: int | None, until_stdin_closes: bool, **settings: Any) -> None:
    """Run the service, which relabels draws as samplers send them.

    -c and the options after it apply to senders that name no components of their own.
    """
    from streamrelabel.service.process import run_service
    from streamrelabel.service.settings import Settings

    if port is None:
        port = 0 if settings["private"] else Settings.port
    run_service(Settings(port=port, **settings), click.echo, until_stdin_closes=until_stdin_closes)
