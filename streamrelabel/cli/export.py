"""`streamrelabel export`."""

import sys
from pathlib import Path
from typing import Any

import click

from streamrelabel.cli.options import flag, store_option
from streamrelabel.cli.writing import (
    OUT,
    OUT_HELP,
    clusters_option,
    keep_names_option,
    loss_option,
    refine_option,
    report_option,
    sort_option,
    stan_option,
    tell_written,
)
from streamrelabel.printable import printable


@click.command()
@click.argument("run")
@store_option
@click.option("--out", type=OUT, required=True, help=OUT_HELP)
@stan_option
@click.option("--raw", is_flag=True, help="Write the draws as the sampler sent them.")
@keep_names_option
@sort_option
@flag("like")
@flag("data")
@refine_option
@click.option("--method", metavar="METHOD", help="Relabel afresh with this method instead of the run's.")
@click.option(
    "--skip-damaged", is_flag=True, help="Leave out the draws that are damaged in the store, and go on."
)
@report_option
@clusters_option
@loss_option
def export(
    run: str,
    store: Path,
    out: Path,
    stan: bool,
    raw: bool,
    keep_names: bool,
    sort: tuple[str, ...],
    refine: bool,
    method: str | None,
    skip_damaged: bool,
    html: Path | None,
    like: Path | None,
    data: object,
    clusters: Path | None,
    loss: Any,
) -> None:
    """Write a run's draws to NetCDF or CSV.

    It reads the store directly: the run may still be going, and the service need not be.

    \b
      streamrelabel export galaxy --out galaxy.nc --refine
    """
    if raw and (refine or method or sort or like):
        raise click.UsageError(
            "--raw writes the draws as they were sent: leave out --refine, --method, --sort and --like"
        )

    from streamrelabel.formats.write.output import Output
    from streamrelabel.formats.write.whole import check_table_path
    from streamrelabel.sinks.progress import progress_bar
    from streamrelabel.workflows.offline.export import export_run

    if clusters:
        check_table_path(clusters, [out, like])
    output = Output(out, stan=stan, keep_names=keep_names, inputs=[like] if like else [])
    with progress_bar() as begin:
        export_run(
            store,
            run,
            output,
            raw=raw,
            refine=refine,
            method=method,
            sort=sort,
            skip_damaged=skip_damaged,
            html=html,
            like=like,
            data=data,
            clusters=clusters,
            loss=loss,
            tell=lambda line: print(printable(line), file=sys.stderr),
            begin=begin,
        )
    tell_written(output.written)
    for path in filter(None, [clusters, html]):
        tell_written([path])
