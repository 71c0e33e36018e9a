"""`streamrelabel follow`."""

import contextlib
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamrelabel import limits
from streamrelabel.cli.options import client_options, run_options
from streamrelabel.cli.reading import columns_option, dim_option, encoding_option
from streamrelabel.cli.writing import OUT, report_option, tell_written

if TYPE_CHECKING:
    from streamrelabel.client.endpoint import Endpoint


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--run", metavar="NAME", help="The run's name.  [default: from the files' names]")
@click.option(
    "--chains",
    type=click.IntRange(1, limits.CHAINS_IN_A_RUN),
    metavar="N",
    help="How many chains to wait for.",
)
@click.option(
    "--idle",
    type=click.FloatRange(0),
    metavar="S",
    help="End once no file has grown for this many seconds, and no process here has one open.",
)
@click.option("--out", type=OUT, help="At the end, write the draws to this .nc or .csv file.")
@report_option
@click.option("--until-stdin-closes", is_flag=True, hidden=True)
@columns_option
@encoding_option
@dim_option
@client_options
@run_options
def follow(
    files: tuple[Path, ...],
    run: str | None,
    chains: int | None,
    idle: float | None,
    out: Path | None,
    html: Path | None,
    until_stdin_closes: bool,
    columns: str | None,
    encoding: str | None,
    dim: tuple[str, ...],
    endpoint: "Endpoint",
    options: dict[str, object],
) -> None:
    """Relabel files while a sampler writes them.

    FILE is Stan CSV or delimited text, a folder, or a glob in quotes. It need not exist yet. The
    draws go to the service or, if none is running, to a private one. Without -c, the components
    are inferred from the first draws.

    \b
      streamrelabel follow 'output/mix_*.csv' -c 'w[k]' -c 'mu[k]' --out mix.nc
    """
    from streamrelabel.formats.read.finding import without_globs
    from streamrelabel.formats.write.output import Output
    from streamrelabel.workflows.follow.files import FileSettings
    from streamrelabel.workflows.follow.follower import follow_files

    if like := options.pop("like", None):
        from streamrelabel.workflows.offline.earlier_fit import open_fit
        from streamrelabel.workflows.offline.files import live_outline

        options["like"] = live_outline(open_fit(like, options), dict(options))
    output = Output(out, inputs=without_globs(files)) if out else None
    finished = _end_of_stdin() if until_stdin_closes else None
    settings = FileSettings(files, chains, idle, encoding, columns=columns, finished=finished)
    follow_files(
        settings, run, options | {"dim": dim} if dim else options, endpoint, output, html, tell_written
    )


def _end_of_stdin() -> threading.Event:
    """Return an event that is set when the program that started this one closes the pipe, or dies."""
    ended = threading.Event()

    def wait() -> None:
        with contextlib.suppress(OSError):
            while os.read(0, 1024):
                pass
        ended.set()

    threading.Thread(target=wait, daemon=True).start()
    return ended
