"""Score the default method against a known truth, live from a cold start. docs/methods.md has the results."""

import sys
from pathlib import Path

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.kinds.random_posteriors import (
    LEEWAY,
    TELLABLE,
    easy_mixture,
    overlapping_pair,
    random_posterior,
    wrong_shares,
)
from tests.methods.posteriors import relabel


@click.group(help=__doc__)
def main() -> None:
    pass


first_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The first.")


@main.command()
@click.option("--seeds", type=click.IntRange(1), default=3, show_default=True, help="For each case.")
@first_seed
def easy(seeds: int, seed: int) -> None:
    """Means 16 sd apart for K from 2 to 50, and two 2 sd apart: the worst share of wrong draws."""
    numbers = range(seed, seed + seeds)
    for k in (2, 3, 5, 10, 15, 20, 30, 50):
        for switching in ("none", "chain", "every"):
            shares = [wrong_shares(easy_mixture(n, k, switching), relabel, ["robust"]) for n in numbers]
            click.echo(f"K = {k}, {switching}: {max(each['robust'] for each in shares):.2%}")
    shares = [wrong_shares(overlapping_pair(n), relabel, ["robust"]) for n in range(seed, seed + 10 * seeds)]
    click.echo(f"2 sd apart, one labelling a chain: {max(each['robust'] for each in shares):.2%}")


@main.command()
@click.option("--runs", type=click.IntRange(1), default=1000, show_default=True)
@first_seed
def random(runs: int, seed: int) -> None:
    """Random posteriors whose components can be told apart. Those that a simple method wins are listed."""
    found: list[list[float]] = []
    while len(found) < runs:
        posterior, seed = random_posterior(seed), seed + 1
        if posterior.about["oracle"] <= TELLABLE:
            default, *simple = wrong_shares(posterior, relabel).values()
            found.append([default, min(simple)])
            if default > min(simple) + LEEWAY:
                click.echo(f"seed {seed - 1}: {default:.1%} against {min(simple):.1%}, {posterior.about}")
    ours, theirs = np.transpose(found)
    click.echo(
        f"Of {runs}, the default is over a point worse in {(ours > theirs + LEEWAY).sum()}, and over a point "
        f"better in {(ours < theirs - LEEWAY).sum()}. It gets {ours.mean():.2%} of all the draws wrong, and "
        f"the better of minvar and celeux {theirs.mean():.2%}."
    )


if __name__ == "__main__":
    main()
