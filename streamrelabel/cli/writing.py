"""The options of the commands that write files of draws."""

from pathlib import Path

import click

from streamrelabel.printable import printable

OUT = click.Path(dir_okay=False, path_type=Path)
OUT_HELP = "Write the draws to this .nc or .csv file."


def _checked_page(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path:
        from streamrelabel.sinks.html_report import check_html_path

        check_html_path(path)
    return path


stan_option = click.option(
    "--stan", is_flag=True, help="With --out NAME.csv: write Stan CSV, as NAME_1.csv, NAME_2.csv and so on."
)
keep_names_option = click.option(
    "--keep-names",
    is_flag=True,
    help="Write the input's own columns, names, order and chain ids, and no more.",
)
sort_option = click.option(
    "--sort",
    metavar="NAME",
    multiple=True,
    help="Number the components by a posterior mean: mu for rising, -w for falling. One for each label set.",
)
report_option = click.option(
    "--report",
    "html",
    type=OUT,
    metavar="FILE.html",
    callback=_checked_page,
    help="Write the report as a web page too.",
)
clusters_option = click.option(
    "--clusters", type=OUT, metavar="FILE.csv", help="Write each observation's cluster and probabilities too."
)
loss_option = click.option(
    "--loss",
    type=click.Choice(["vi", "binder", "modal"]),
    default="vi",
    help="With --clusters: what the partition minimises.  [default: vi]",
)
refine_option = click.option(
    "--refine", is_flag=True, help="Go over all the draws again and again, until no permutation changes."
)


def tell_written(paths: list[Path]) -> None:
    others = f" to {paths[-1].name}" if len(paths) > 1 else ""
    click.echo(printable(f"Wrote {paths[0]}{others}"), err=True)
