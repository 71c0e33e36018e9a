"""`streamrelabel log`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamrelabel.cli.options import FOLDER, client_options, next_option

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("run")
@click.option(
    "--to", type=click.Choice(["jsonl", "tensorboard", "mlflow"]), required=True, help="Where to log."
)
@click.option("--logdir", type=FOLDER, help="TensorBoard's folder.  [default: runs]")
@click.option("--tracking-uri", metavar="URI", help="MLflow's address.  [default: $MLFLOW_TRACKING_URI]")
@click.option("--no-draws", is_flag=True, help="Log reports alone: no lines of draws, and no histograms.")
@next_option
@client_options
def log(
    run: str,
    to: str,
    logdir: Path | None,
    tracking_uri: str | None,
    no_draws: bool,
    next_run: bool,
    endpoint: "Endpoint",
) -> None:
    """Feed a run to JSON Lines, TensorBoard or MLflow.

    It waits for the run to begin, and returns when it has ended. JSON Lines go to standard output.

    \b
      streamrelabel log galaxy --to jsonl | jq 'select(.type == "report").max_rhat'
    """
    if logdir and to != "tensorboard":
        raise click.UsageError("--logdir goes with --to tensorboard")
    if tracking_uri and to != "mlflow":
        raise click.UsageError("--tracking-uri goes with --to mlflow")

    from streamrelabel.client.connection import Connection
    from streamrelabel.client.subscriber import Subscriber
    from streamrelabel.sinks.feed import draws_and_reports, tell_if_waiting
    from streamrelabel.sinks.jsonl import log_to_jsonl
    from streamrelabel.sinks.mlflow import log_to_mlflow
    from streamrelabel.sinks.tensorboard import log_to_tensorboard

    def options_of(name: str) -> dict[str, Any]:
        with Connection(endpoint, patience=60) as service:
            return service.describe(name).options

    tell_if_waiting(endpoint, run)
    with Subscriber(endpoint, run=run, next_run=next_run) as subscriber:
        items = subscriber.reports() if no_draws else draws_and_reports(subscriber)
        if to == "mlflow":
            log_to_mlflow(subscriber.reports(), options_of, tracking_uri)
        elif to == "tensorboard":
            log_to_tensorboard(items, logdir or Path("runs"), run)
        else:
            try:
                log_to_jsonl(items, sys.stdout)
            except BrokenPipeError:
                # The reader has had enough, as `head` does. Python would complain when it flushes at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
