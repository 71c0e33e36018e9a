"""`streamrelabel runs`."""

from pathlib import Path

import click

from streamrelabel.cli.options import store_option


@click.command()
@store_option
def runs(store: Path) -> None:
    """List the runs in a store, with or without a service."""
    from streamrelabel.sinks.terminal import print_runs
    from streamrelabel.store.reader import StoreReader

    with StoreReader(store) as reader:
        print_runs(reader.summaries())
