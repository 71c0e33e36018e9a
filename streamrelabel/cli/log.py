"""`streamrelabel log`."""

import contextlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrelabel.cli.options import FOLDER, client_options, next_option
from streamrelabel.errors import Error
from streamrelabel.printable import printable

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

    from streamrelabel.sinks.loggers.feed import Feed
    from streamrelabel.sinks.loggers.jsonl import log_to_jsonl
    from streamrelabel.sinks.loggers.mlflow import log_to_mlflow
    from streamrelabel.sinks.loggers.tensorboard import log_to_tensorboard

    with contextlib.closing(Feed(endpoint, run, next_run=next_run, with_draws=not no_draws)) as feed:
        if to == "mlflow":
            log_to_mlflow(feed, tracking_uri, lambda run_id: _tell_where(f"MLflow run {run_id}"))
        elif to == "tensorboard":
            log_to_tensorboard(feed, logdir or Path("runs"), _tell_where)
        else:
            try:
                log_to_jsonl(feed, sys.stdout)
            except OSError as error:
                # Python would complain again when it flushes at exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                if not isinstance(error, BrokenPipeError):  # a reader such as `head` has had enough
                    raise Error(f"cannot write to standard output: {error.strerror}") from None


def _tell_where(place: object) -> None:
    click.echo(printable(f"Logging to {place}"), err=True)
