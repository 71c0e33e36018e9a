"""`streamrelabel align`."""

from pathlib import Path

import click

from streamrelabel.cli.options import FOLDER
from streamrelabel.printable import printable


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", type=FOLDER, required=True, metavar="DIR", help="Write the runs to this folder.")
@click.option(
    "--threshold",
    type=click.FloatRange(0, 1),
    default=0.9,
    metavar="A",
    help="Runs share a mode if their worst components agree this well.  [default: 0.9]",
)
def align(files: tuple[Path, ...], out: Path, threshold: float) -> None:
    """Align finished runs that are a matrix each, within and across K.

    FILE is ADMIXTURE's Q file, STRUCTURE's report, CLUMPP's stack, a topic model's table or a .npy array.
    Each is written again under its own name and in its own layout. alignment.csv gives each run's mode,
    and alignment.png the stacked bars.

    \b
      streamrelabel align runs/*.Q --out aligned
    """
    from streamrelabel.workflows.offline.align import align_files

    alignment, notes = align_files(files, out, threshold)
    click.echo(printable(repr(alignment), lines=True))
    for line in [*notes, f"Wrote {len(alignment.names):,} runs to {out}"]:
        click.echo(printable(line), err=True)
