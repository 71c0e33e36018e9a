"""`streamrelabel status`."""

import json
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import client_options

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--classification", is_flag=True, help="In JSON, add each observation's class probabilities.")
@client_options
def status(run: str | None, as_json: bool, classification: bool, endpoint: "Endpoint") -> None:
    """Print a run's report, or list the service's runs."""
    from streamrelabel.client.connection import Connection
    from streamrelabel.sinks.terminal import print_runs, print_summary

    if classification and run is None:
        raise click.UsageError("--classification needs a RUN")
    with Connection(endpoint) as connection:
        if run is not None:
            report = connection.report(run, classification=classification)
            if as_json or classification:
                click.echo(json.dumps(report, indent=2))
            else:
                print_summary(report)
        elif as_json:
            found = connection.runs()
            listing = {"runs": found.runs, "problems": found.problems, "plain_port": found.plain_port}
            click.echo(json.dumps(listing, indent=2))
        else:
            found = connection.runs()
            print_runs(found.runs, found.problems)
