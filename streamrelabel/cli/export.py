"""`streamrelabel export`."""

from pathlib import Path

import click

from streamrelabel.cli.options import store_option
from streamrelabel.cli.writing import (
    OUT,
    OUT_HELP,
    keep_names_option,
    refine_option,
    report_option,
    sort_option,
    stan_option,
    tell_written,
)


@click.command()
@click.argument("run")
@store_option
@click.option("--out", type=OUT, required=True, help=OUT_HELP)
@stan_option
@click.option("--raw", is_flag=True, help="Write the draws as the sampler sent them.")
@keep_names_option
@sort_option
@refine_option
@click.option("--method", metavar="METHOD", help="Relabel afresh with this method instead of the run's.")
@click.option(
    "--skip-damaged", is_flag=True, help="Leave out the draws that are damaged in the store, and go on."
)
@report_option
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
) -> None:
    """Write a run's draws to NetCDF or CSV.

    It reads the store directly: the run may still be going, and the service need not be.

    \b
      streamrelabel export galaxy --out galaxy.nc --refine
    """
    if raw and (refine or method or sort):
        raise click.UsageError(
            "--raw writes the draws as they were sent: leave out --refine, --method and --sort"
        )

    from streamrelabel.formats.write.output import Output
    from streamrelabel.sinks.progress import progress_bar
    from streamrelabel.workflows.offline.export import export_run

    output = Output(out, stan=stan, keep_names=keep_names)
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
            begin=begin,
        )
    tell_written(output.written)
    if html:
        tell_written([html])
