"""How often the verdict is right, on seeded runs whose truth is known. docs/diagnostics.md has the results.

Every run has four chains, goes through Relabeller with its default method, and is looked at 30 times.
In every fifth run the chains come one after another, as on a single core. In the rest they run side by side.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import click
import numpy as np
from scipy.signal import lfilter

from streamrelabel.diagnostics.monitor import ChainStatus, Monitor
from streamrelabel.draws import INVALID, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.relabeller import Relabeller
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, Options
from streamrelabel.samplers.datasets import galaxy
from streamrelabel.samplers.univariate import UnivariateGibbs

CHAINS = 4
COMPONENTS = ("w[k]", "mu[k]", "var[k]")
AUTOCORRELATIONS = (0.0, 0.5, 0.8, 0.9)
SWITCH_RATES = (0.0, 0.01, 1.0)
GALAXY_DRAWS = 10_000
SPREAD = 0.15  # the posterior sd of log weights and log variances; that of a mean is 1


class Run(NamedTuple):
    chains: list[Values]
    odd: int | None


def draw_mode(rng: np.random.Generator) -> Array:
    """Return log weights, means and log variances, shape (3, K). Neighbouring means are 3 to 20 sd apart."""
    k = rng.integers(3, 6)
    return np.array([rng.normal(0, 0.5, k), np.cumsum(rng.uniform(3, 20, k)), rng.normal(0, 0.5, k)])


def moved(rng: np.random.Generator, mode: Array) -> Array:
    """Move one component's mean by exactly one posterior sd."""
    other = mode.copy()
    other[1, rng.integers(mode.shape[1])] += rng.choice([-1, 1])
    return other


def merged_and_split(rng: np.random.Generator, mode: Array) -> Array:
    """Fit two neighbouring groups with one component, and use the spare one to halve another group."""
    other, k = mode.copy(), mode.shape[1]
    first = rng.integers(k - 1)
    split = rng.choice([label for label in range(k) if label not in (first, first + 1)])
    pair = mode[:, first : first + 2]
    other[:, first] = np.logaddexp(*pair[0]), pair[1].mean(), np.logaddexp(*pair[2])
    other[:, split] = mode[:, split] + [-np.log(2), -1.5, -0.3]
    other[:, first + 1] = mode[:, split] + [-np.log(2), 1.5, -0.3]
    return other


def draw_chain(rng: np.random.Generator, mode: Array, rho: float, switch_rate: float) -> Values:
    """Return a stationary AR(1) chain about a mode, worth at least 600 independent draws."""
    draws, k = max(1000, round(600 * (1 + rho) / (1 - rho))), mode.shape[1]
    shocks = rng.normal(size=(draws, 3, k))
    shocks[1:] *= np.sqrt(1 - rho**2)
    state = mode + lfilter([1], [1, -rho], shocks, axis=0) * [[SPREAD], [1], [SPREAD]]
    spell = np.cumsum(rng.random(draws) < switch_rate)
    order = rng.random((draws + 1, k)).argsort(axis=1)[spell]
    log_w, mu, log_var = np.take_along_axis(state, order[:, None], axis=2).transpose(1, 0, 2)
    return {"w": np.exp(log_w) / np.exp(log_w).sum(axis=1, keepdims=True), "mu": mu, "var": np.exp(log_var)}


def draw_run(rng: np.random.Generator, number: int, change: Callable[..., Array] | None) -> Run:
    mode, odd = draw_mode(rng), int(rng.integers(CHAINS)) if change else None
    modes = [change(rng, mode) if change and chain == odd else mode for chain in range(CHAINS)]
    rho, rate = AUTOCORRELATIONS[number % len(AUTOCORRELATIONS)], SWITCH_RATES[number % len(SWITCH_RATES)]
    return Run([draw_chain(rng, each, rho, rate) for each in modes], odd)


def galaxy_run(rng: np.random.Generator, number: int) -> Run:
    """Real chains on the galaxy data with K = 6, unthinned: they linger in corners for hundreds of sweeps."""
    chains = []
    for seed in rng.integers(2**32, size=CHAINS).tolist():
        sampler = UnivariateGibbs(galaxy().x, 6, seed, permute=bool(number % 2))
        sampler.skip(500)
        chains.append(parameters(sampler, GALAXY_DRAWS))
    return Run(chains, None)


def two_pairs_run(rng: np.random.Generator, number: int, *, trapped: bool) -> Run:
    """Real chains with K = 3 on two distant pairs of groups. A chain splits one pair and merges the other.

    Which pair depends on its random start, so chains are drawn until enough are of the kind wanted.
    """
    gap = rng.uniform(8, 16)
    x = rng.normal([0, gap, 100, 100 + gap], 1, (30, 4)).ravel()
    odd = int(rng.integers(CHAINS)) if trapped else None
    chains: list[Values] = []
    while len(chains) < CHAINS:
        sampler = UnivariateGibbs(x, 3, int(rng.integers(2**32)), permute=bool(number % 2))
        sampler.skip(500)
        on_the_first_pair = (parameters(sampler, 1)["mu"] < 50).sum()
        if on_the_first_pair == (1 if len(chains) == odd else 2):
            chains.append(parameters(sampler, 1000))
    return Run(chains, odd)


def parameters(sampler: UnivariateGibbs, draws: int) -> Values:
    values, _ = sampler.draw(draws)
    return {name: values[name] for name in ("w", "mu", "var")}


def schedule(draws: int, in_turn: bool) -> list[Array]:
    """Return how many draws each chain has sent at each look. Early looks, which mislead most, are dense."""
    if in_turn:
        totals = np.linspace(0, CHAINS * draws, 31, dtype=int)[1:]
        return [np.clip(total - draws * np.arange(CHAINS), 0, draws) for total in totals]
    early, late = np.geomspace(10, draws / 2, 25, dtype=int), np.linspace(0.6 * draws, draws, 5, dtype=int)
    return [np.full(CHAINS, sent) for sent in (*early, *late)]


def watch(run: Run, in_turn: bool) -> Counter[str]:
    """Stream the chains, and note what the reports said."""
    relabeller = Relabeller(COMPONENTS)
    monitor = Monitor(Layout(Schema.of(run.chains[0], many=True), Options(COMPONENTS)), Criteria())
    draws = len(run.chains[0]["mu"])
    before, verdicts, stopped = np.zeros(CHAINS, int), set(), False
    for sent in schedule(draws, in_turn):
        for chain in np.flatnonzero(sent > before).tolist():
            values = {name: array[before[chain] : sent[chain]] for name, array in run.chains[chain].items()}
            block = relabeller.update_many(values, chain=chain)
            flags = block.flagged * np.uint8(INVALID)
            choice = Choice(block.permutation, block.margin, flags)
            monitor.update(Chunk(chain, before[chain], values, block.logp, np.zeros_like(flags)), choice)
        unfinished: list[ChainId] = [chain for chain in range(CHAINS) if sent[chain] < draws]
        statuses = dict.fromkeys(unfinished, ChainStatus("sampling"))
        report = monitor.report("simulation", statuses, announced=CHAINS, ended=not statuses)
        verdicts.add(report["verdict"])
        stopped |= monitor.should_stop
        before = sent
    return Counter(
        {
            "end converged": int(report["verdict"] == "converged"),
            "ever converged": int("converged" in verdicts),
            "stopping rule met": int(stopped),
            "ever chains-disagree": int("chains-disagree" in verdicts),
            "end naming just the odd chain": int(report["odd_chains"] == [run.odd]),
        }
    )


SCENARIOS: dict[str, Callable[[np.random.Generator, int], Run]] = {
    "labelling only": partial(draw_run, change=None),
    "one mean moved by 1 sd": partial(draw_run, change=moved),
    "merged and split": partial(draw_run, change=merged_and_split),
    "Gibbs, labelling only": partial(two_pairs_run, trapped=False),
    "Gibbs, merged and split": partial(two_pairs_run, trapped=True),
    "Gibbs, galaxy": galaxy_run,
}


def simulate(scenario: str, runs: int, seed: int = 0) -> Counter[str]:
    """Count the runs of a scenario in which each thing happened."""
    totals: Counter[str] = Counter()
    for number in range(runs):
        rng = np.random.default_rng([seed, list(SCENARIOS).index(scenario), number])
        totals.update(watch(SCENARIOS[scenario](rng, number), in_turn=number % 5 == 4))
    return totals


@click.command(help=__doc__)
@click.option("--runs", type=click.IntRange(1), default=200, show_default=True, help="For each scenario.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--only", type=click.Choice(list(SCENARIOS)), help="Run just this scenario.")
def main(runs: int, seed: int, only: str | None) -> None:
    for scenario in [only] if only else SCENARIOS:
        click.echo(f"{scenario}, of {runs} runs:")
        for outcome, count in simulate(scenario, runs, seed).items():
            click.echo(f"  {count:5}  {outcome}")


if __name__ == "__main__":
    main()
