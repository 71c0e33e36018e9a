"""`streamrelabel keygen`."""

from pathlib import Path

import click


@click.command()
@click.argument("name", type=click.Path(dir_okay=False, path_type=Path))
def keygen(name: Path) -> None:
    """Make a key pair, for chains on other machines.

    This writes NAME.key, to hand out, and NAME.key_secret, to keep. Make a pair for the service and
    one for each client; docs/operations.md shows how to use them.
    """
    from streamrelabel.wire.keys import create_keys

    public, secret = create_keys(name)
    click.echo(f"public key: {public}\nsecret key: {secret}")
