"""`streamrelabel demo`."""

import click


@click.command()
@click.argument("example", type=click.Choice(["galaxy", "paper-k3", "paper-k5", "potts"]), default="galaxy")
@click.option("--method", metavar="METHOD", help="Any method.  [default: robust]")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Seeds the chains.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86400),
    default=35.0,
    metavar="S",
    help="Stop after sampling this long, converged or not.  [default: 35]",
)
@click.option("--dashboard", is_flag=True, help="Show the run in a web page as well.")
def demo(example: str, method: str | None, seed: int, seconds: float, dashboard: bool) -> None:
    """Watch four Gibbs chains being relabelled until they converge.

    The examples are Zhu and Fan's: the galaxy data (the default), two simulated mixtures and a 3-D image.
    """
    from streamrelabel.workflows.demo.launch import run_demo

    run_demo(example, method, seed, seconds, dashboard)
