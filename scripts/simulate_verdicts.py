"""How often the verdict is right, on seeded runs whose truth is known. docs/diagnostics.md has the results.

Each run goes through the Engine and the Monitor that a service would give it.
"""

import itertools
import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.signal import lfilter

from streamrelabel.diagnostics.checks.logp import compare_logp
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.monitor import ChainStatus, Monitor
from streamrelabel.diagnostics.statistics.figures import SplitChains
from streamrelabel.draws import Array, ChainId, Chunk, Values, sampler_columns
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, parse_options
from streamrelabel.registry import METHODS
from streamrelabel.report import Report
from streamrelabel.samplers.datasets import galaxy
from streamrelabel.samplers.univariate import UnivariateGibbs

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.kinds import KINDS, generate, wrong_share

CHAINS = 4
COMPONENTS = ("w[k]", "mu[k]", "var[k]")
AUTOCORRELATIONS = (0.0, 0.5, 0.8, 0.9)
SWITCH_RATES = (0.0, 0.01, 1.0)
GALAXY_DRAWS = 10_000
KIND_DRAWS = 500
SOUND, WRONG = 0.02, 0.05  # the most wrong draws that a sound run has, and the least that a wrong one has
ALARMS = {"check-labels", "chains-disagree"}
# Without these, right labels would still leave wrong means, and an alarm would be no false one.
SYMMETRIES = {
    "wind_directions": {"angles": "direction"},
    "sinusoids": {"angles": "phase"},
    "torus": {"angles": "mu"},
    "nmf_free_scale": {"scaled": ["W", "H"]},
}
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


def draw_chain(
    rng: np.random.Generator, mode: Array, rho: float, switch_rate: float, worth: int = 600
) -> Values:
    """Return a stationary AR(1) chain about a mode, worth at least so many independent draws."""
    draws, k = max(1000, round(worth * (1 + rho) / (1 - rho))), mode.shape[1]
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


class Stream:
    """Relabels some chains and reports on them, as their draws come."""

    def __init__(self, chains: list[Values], **given: Any) -> None:
        options, criteria = parse_options(given)
        self._chains, self._engine = chains, Engine(Schema.of(chains[0], many=True), options)
        self.monitor = Monitor(self._engine.layout, criteria)
        self.draws = len(next(iter(chains[0].values())))
        self.permutations = np.zeros((len(chains), self.draws, self._engine.layout.k), int)
        self._sent = np.zeros(len(chains), int)

    def send(self, lengths: Array) -> None:
        """Bring each chain to its length."""
        for chain in np.flatnonzero(lengths > self._sent).tolist():
            start, stop = int(self._sent[chain]), int(lengths[chain])
            values = {name: array[start:stop] for name, array in self._chains[chain].items()}
            chunk = Chunk(chain, start, values, *sampler_columns(stop - start, None, False, False))
            choice = self._engine.relabel(chunk)
            self.monitor.update(chunk, choice)
            self.permutations[chain, start:stop] = choice.permutation
        self._sent = lengths

    def report(self) -> Report:
        unfinished: list[ChainId] = [*np.flatnonzero(self._sent < self.draws).tolist()]
        statuses = dict.fromkeys(unfinished, ChainStatus("sampling"))
        report: Report = self.monitor.report(
            "simulation", statuses, announced=len(self._chains), ended=not statuses
        )
        return report


def watch(run: Run, in_turn: bool) -> dict[str, int]:
    """Stream the chains, and note what the reports said."""
    stream, verdicts, stopped = Stream(run.chains, components=COMPONENTS), set(), False
    for lengths in schedule(stream.draws, in_turn):
        stream.send(lengths)
        report = stream.report()
        verdicts.add(report["verdict"])
        stopped |= stream.monitor.should_stop
    return {
        "end converged": int(report["verdict"] == "converged"),
        "ever converged": int("converged" in verdicts),
        "stopping rule met": int(stopped),
        "ever chains-disagree": int("chains-disagree" in verdicts),
        "ever check-labels": int("check-labels" in verdicts),
        "end naming just the odd chain": int(report["odd_chains"] == [run.odd]),
    }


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


def trials(
    draws: Values, options: dict[str, Any], methods: list[str]
) -> Iterator[tuple[Values, dict[str, Any]]]:
    """Yield each method's draws and options. The default runs with and without labels."""
    labels, first = options["labels"], options["components"][0].split("[")[0]
    parameters, alone = (
        {name: array for name, array in draws.items() if name != labels},
        options | {"labels": None},
    )
    names = [pattern.split("[")[0] for pattern in options["components"]]
    for method in methods:
        if method in ("robust", "ecr", "membership") and labels:
            yield draws, options | {"method": method}
        if method in ("stephens", "cron-west") and labels:
            members = np.eye(int(draws[labels].max()) + 1, dtype=np.float32)[draws[labels]]
            probabilities = 0.98 * members + 0.02 / members.shape[-1]
            yield parameters | {"p_": probabilities}, alone | {"method": method, "probabilities": "p_"}
        elif method == "order":
            yield parameters, alone | {"method": method, "match": first}
        elif method == "pivot":
            yield (
                parameters,
                alone | {"method": method, "pivot": {name: draws[name][0, -1] for name in names}},
            )
        elif method not in ("ecr", "membership", "stephens", "cron-west", "data-based"):
            yield parameters, alone | {"method": method}


def audit_kind(name: str, seed: int) -> Iterator[tuple[str, list[str], str]]:
    """Yield the class of each run of a kind, its verdicts half way and at the end, and a description.

    A kind without true labels is known to be sound under the default method only.
    """
    kind = KINDS[name]
    switching = kind.switchings[seed % len(kind.switchings)]
    draws, options, truth = generate(name, seed=seed, draws=KIND_DRAWS, switching=switching)
    methods = list(METHODS) if truth and not options.get("padded") else ["robust"]
    for values, given in trials(draws, options | SYMMETRIES.get(name, {}), methods):
        stream = Stream(
            [{each: array[chain] for each, array in values.items()} for chain in range(CHAINS)], **given
        )
        verdicts: list[str] = []
        for length in range(25, KIND_DRAWS + 1, 25):
            stream.send(np.full(CHAINS, length))
            if length in (KIND_DRAWS // 2, KIND_DRAWS):
                verdicts.append(stream.report()["verdict"])
        share = wrong_share(stream.permutations, **truth) if truth else 0.0
        quality = "sound" if share <= SOUND else "wrong" if share > WRONG else "between"
        inputs = "with labels" if given["labels"] else "without labels"
        description = f"{name}, seed {seed}, {switching}, {given['method']}, {inputs}: {share:.1%} wrong"
        yield quality if kind.chains_agree else "in two modes", verdicts, description


def forecast_ratios(seed: int) -> list[float]:
    """Return forecasts over the draws that a stationary run then took, from a quarter and half of the way."""
    rng = np.random.default_rng([seed, len(SCENARIOS)])
    rho, mode, chains = rng.choice([0.5, 0.8, 0.9, 0.95]), draw_mode(rng), rng.choice([2, 4, 8])
    stream = Stream(
        [draw_chain(rng, mode, rho, 0.01, worth=4000 // chains) for _ in range(chains)], components=COMPONENTS
    )
    forecasts: dict[int, float] = {}
    for length in np.unique(
        np.geomspace(20, stream.draws, round(math.log(stream.draws / 20, 1.1))).astype(int)
    ):
        stream.send(np.full(chains, length))
        report = stream.report()
        if report["verdict"] == "converged":
            looks = [min(forecasts, key=lambda each: abs(each - part * length)) for part in (0.25, 0.5)]
            return [forecasts[look] / (chains * (length - look)) for look in looks]
        forecasts[length] = forecast["draws"] if (forecast := report.get("forecast")) else math.inf
    return []


def logp_of_one_mode(seed: int) -> Array:
    """Return (chains, draws): in turn a real sampler's on the galaxy data, and a skewed AR(1) series."""
    rng = np.random.default_rng(seed)
    draws = int(rng.choice([500, 1000, 2000]))
    if seed % 2:
        rho, shape = rng.choice([*AUTOCORRELATIONS, 0.97]), (CHAINS, draws + 200, int(rng.integers(2, 12)))
        series = lfilter([math.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=shape), axis=1)[:, 200:]
        return np.array(-(series**2).sum(axis=2) / 2)
    k = int(rng.integers(4, 7))
    samplers = [UnivariateGibbs(galaxy().x, k, chain) for chain in rng.spawn(CHAINS)]
    return np.array([sampler.draw(draws + 500)[1][500:] for sampler in samplers])


def logp_differs(logp: Array) -> bool:
    history = History(1)
    for chain, series in enumerate(logp):
        history.add(chain, 0, series[:, None])
    return bool(compare_logp(SplitChains(history, history.places(CHAINS)), 0, Criteria().max_rhat))


@click.group(help=__doc__)
def main() -> None:
    pass


first_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The first.")


@main.command()
@click.option("--runs", type=click.IntRange(1), default=200, show_default=True, help="For each scenario.")
@first_seed
@click.option("--only", type=click.Choice(list(SCENARIOS)), help="Run just this scenario.")
def chains(runs: int, seed: int, only: str | None) -> None:
    """Normal mixtures, some with a chain in another mode, each looked at 30 times.

    In every fifth run the four chains come one after another, as on a single core.
    """
    for scenario in [only] if only else SCENARIOS:
        click.echo(f"{scenario}, of {runs} runs:")
        for outcome, count in simulate(scenario, runs, seed).items():
            click.echo(f"  {count:5}  {outcome}")


@main.command()
@click.option("--seeds", type=click.IntRange(1), default=4, show_default=True, help="For each kind.")
@first_seed
@click.option("--only", multiple=True, help="Run just this kind.")
def labels(seeds: int, seed: int, only: tuple[str, ...]) -> None:
    """Every kind of model under every method. Runs whose verdict misleads are listed."""
    totals: Counter[tuple[str, str]] = Counter()
    for name, each in itertools.product(only or KINDS, range(seed, seed + seeds)):
        for quality, verdicts, description in audit_kind(name, each):
            totals[quality, verdicts[-1]] += 1
            totals[quality, "any alarm"] += not ALARMS.isdisjoint(verdicts)
            if (
                not ALARMS.isdisjoint(verdicts)
                if quality == "sound"
                else quality != "between" and "converged" in verdicts
            ):
                click.echo(f"{description}: {', then '.join(verdicts)}")
    for (quality, outcome), count in sorted(totals.items()):
        click.echo(f"{count:5}  {quality}: {outcome}")


@main.command()
@click.option("--runs", type=click.IntRange(1), default=100, show_default=True)
@first_seed
def forecasts(runs: int, seed: int) -> None:
    """Stationary runs, looked at after each tenth of growth until they converge."""
    ratios = np.array([each for number in range(seed, seed + runs) if (each := forecast_ratios(number))])
    for when, column in zip(("a quarter", "half"), ratios.T, strict=True):
        within = np.count_nonzero((column >= 0.5) & (column <= 2))
        click.echo(
            f"From {when} of the way, {within} of {len(column)} were within a factor of two; "
            f"the median ratio is {np.median(column):.2f}."
        )


@main.command()
@click.option("--runs", type=click.IntRange(1), default=1000, show_default=True)
@first_seed
def logp(runs: int, seed: int) -> None:
    """Chains in one mode, and the same with one chain's logp lowered by 6, as in a mirrored minor mode."""
    alarms = np.zeros(2, int)
    for series in map(logp_of_one_mode, range(seed, seed + runs)):
        lowered = series - 6 * (np.arange(CHAINS) == 0)[:, None]
        alarms += [logp_differs(series), logp_differs(lowered)]
    click.echo(f"Of {runs} runs, {alarms[0]} raised a false alarm, and {alarms[1]} a true one.")


if __name__ == "__main__":
    main()
