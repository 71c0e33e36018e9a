"""Score the methods on ten kinds of posterior, and print the table of docs/methods.md.

A score is Stephens' Kullback-Leibler loss over that of his offline algorithm, so 1.00 is level with it.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
from scipy.special import softmax

from streamrelabel.draws import Array
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.samplers.measures import log_component_densities

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.kinds import KINDS, generate, wrong_share
from tests.methods import posteriors
from tests.methods.posteriors import Posterior

CHAINS = 4
COLUMNS = (
    "not relabelled",
    "robust",
    "robust, labels",
    "stephens",
    "ecr",
    "cron-west",
    "celeux",
    "minvar",
    "order",
)


def from_example(name: str, seed: int, chains: int, draws: int) -> Posterior:
    example = EXAMPLES[name].resimulated(seed)
    runs = []
    for chain in range(chains):
        sampler = example.chain(chains * seed + chain)
        sampler.skip(example.warmup)
        runs.append(sampler.draw(draws, example.thin)[0])
    values = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    z = values.pop("z")
    mixtures = {name: array[:, :, None] for name, array in values.items()}
    p = softmax(log_component_densities(example.dataset.x, mixtures), axis=-1)
    return Posterior(values, list(example.components), z, p)


MODELS: dict[str, Callable[..., Posterior]] = {
    "galaxies, K = 6": partial(from_example, "galaxy"),
    "three normals": partial(from_example, "paper-k3"),
    "five normals": partial(from_example, "paper-k5"),
    "overfitted, K = 5 for 3 groups": posteriors.overfitted,
    "sparse weights, K = 8": posteriors.sparse,
    "Dirichlet process, K = 15": posteriors.dirichlet_process,
    "multivariate, unlike units": posteriors.multivariate,
    "latent class": posteriors.latent_class,
    "latent class, K = 6 for 4 classes": partial(posteriors.latent_class, k=6),
    "hidden Markov": posteriors.hidden_markov,
}


def scores(posterior: Posterior) -> Array:
    """Return one score for each of COLUMNS. The chains run one after another, from a cold start."""
    values, components, z, p = posterior
    relabel = partial(posteriors.relabel, components=components)
    labellings = [
        np.broadcast_to(np.arange(p.shape[-1]), (*z.shape[:2], p.shape[-1])),
        relabel(values),
        relabel(values | {"z": z}, labels="z"),
        relabel(values | {"p": p}, probabilities="p", method="stephens"),
        relabel(values | {"z": z}, labels="z", method="ecr"),
        relabel(values | {"p": p}, probabilities="p", method="cron-west"),
        relabel(values, method="celeux"),
        relabel(values, method="minvar"),
        relabel(values, method="order", match="mu" if "mu" in values else "w"),
    ]
    return posteriors.loss_ratios(p, labellings)


def wrong_shares(kind: str, seed: int, draws: int) -> list[float]:
    """Return the default's share of wrong draws, from parameters alone and with any labels."""
    switchings = KINDS[kind].switchings
    values, options, truth = generate(kind, seed, CHAINS, draws, switchings[seed % len(switchings)])
    choices = options | {"labels": None}, options
    return [wrong_share(posteriors.relabel(values, turn=25, **each), **truth) for each in choices]


def print_kinds(seeds: range, draws: int) -> None:
    for name in (name for name, kind in KINDS.items() if kind.has_truth):
        alone, labelled = np.max([wrong_shares(name, seed, draws) for seed in seeds], axis=0)
        click.echo(f"{name:28}{alone:7.2%} from parameters, {labelled:7.2%} with any labels")


@click.command(help=__doc__)
@click.option("--kinds", is_flag=True, help="Print the default's worst share of wrong draws instead.")
@click.option("--seeds", default=5, type=click.IntRange(1), show_default=True, help="For each row.")
@click.option("--seed", default=0, type=click.IntRange(0), show_default=True, help="The first.")
@click.option("--draws", default=1000, type=click.IntRange(10), show_default=True, help="In each chain.")
def main(kinds: bool, seeds: int, seed: int, draws: int) -> None:
    if kinds:
        print_kinds(range(seed, seed + seeds), draws)
        return
    click.echo(f"| posterior | {' | '.join(COLUMNS)} |\n|{' --- |' * (1 + len(COLUMNS))}")
    for name, sample in MODELS.items():
        means = np.mean([scores(sample(seed + n, CHAINS, draws)) for n in range(seeds)], axis=0)
        cells = (f"{mean:.2f}" if mean < 10 else f"{mean:.0f}" for mean in means)
        click.echo(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
