"""`streamrelabel relabel`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from streamrelabel.cli.options import run_options
from streamrelabel.cli.reading import columns_option, dim_option, encoding_option, select_option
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
from streamrelabel.spelling import respelled, respelled_report


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", type=OUT, help=OUT_HELP)
@stan_option
@keep_names_option
@sort_option
@refine_option
@report_option
@clusters_option
@loss_option
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON instead of a table.")
@columns_option
@select_option
@encoding_option
@dim_option
@run_options
def relabel(
    files: tuple[Path, ...],
    out: Path | None,
    stan: bool,
    keep_names: bool,
    sort: tuple[str, ...],
    refine: bool,
    html: Path | None,
    clusters: Path | None,
    loss: Any,
    as_json: bool,
    columns: str | None,
    select: str | None,
    encoding: str | None,
    dim: tuple[str, ...],
    options: dict[str, object],
) -> None:
    """Relabel finished files, with no service.

    FILE is delimited text (wide or long), Stan CSV, CODA, NetCDF, Zarr, HDF5, JSON, .npy, .npz, Parquet,
    Feather, .rds or .RData, or a folder or glob of them. Without -c, the components are inferred.

    \b
      streamrelabel relabel mix_*.csv -c 'w[k]' -c 'mu[k]' --out mix.nc
    """
    if (stan or keep_names) and not out:
        raise click.UsageError(f"{'--stan' if stan else '--keep-names'} needs --out NAME.csv")

    from streamrelabel.formats.read.finding import without_globs
    from streamrelabel.formats.write.output import Output
    from streamrelabel.formats.write.whole import check_table_path
    from streamrelabel.sinks.progress import progress_bar
    from streamrelabel.sinks.terminal import print_summary
    from streamrelabel.workflows.offline.files import relabel_files

    def tell(line: str) -> None:
        # Through print, which the progress bar makes room for.
        print(printable(respelled(line)), file=sys.stderr)

    like = options.get("like")
    inputs = without_globs([*files, *([like] if isinstance(like, Path) else [])])
    if clusters:
        check_table_path(clusters, [*inputs, out])
    output = Output(out, stan=stan, keep_names=keep_names, inputs=inputs) if out else None
    with progress_bar() as begin:
        report = relabel_files(
            files,
            options | {"dim": dim} if dim else options,
            output,
            refine=refine,
            sort=sort,
            html=html,
            clusters=clusters,
            loss=loss,
            encoding=encoding,
            columns=columns,
            select=select,
            on_inferred=tell,
            begin=begin,
        )
    if as_json:
        click.echo(json.dumps(respelled_report(report), allow_nan=False))
    else:
        print_summary(report)
    if output:
        tell_written(output.written)
    for path in filter(None, [clusters, html]):
        tell_written([path])
