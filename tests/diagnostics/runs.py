"""Small runs, relabelled by the real engine and watched by a Monitor."""

import itertools
import json

import numpy as np

from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.draws import Choice, Chunk, sampler_columns
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from tests.conftest import ROOT
from tests.kinds import KINDS, generate


class Run:
    """Keeps what it published, for tests to work out the figures from."""

    def __init__(self, example, **given):
        options, self.criteria = parse_options({"components": "mu[k]", **given})
        self.engine = Engine(Schema.of(example, many=True), options)
        self.monitor = Monitor(self.engine.layout, self.criteria)
        self.sent = []

    def send(self, chain, values, logp=None, warmup=False, diverging=False):
        start = sum(len(chunk.logp) for chunk, _ in self.sent if chunk.chain == chain)
        count = len(next(iter(values.values())))
        chunk = Chunk(chain, start, values, *sampler_columns(count, logp, warmup, diverging))
        choice = self.engine.relabel(chunk)
        self.monitor.update(chunk, choice)
        self.sent.append((chunk, choice))

    def published(self, name):
        """Return a variable's relabelled draws, a list with one array for each chain."""
        chains = {}
        for chunk, choice in self.sent:
            relabelled = self.engine.layout.apply(chunk.values, choice)
            chains.setdefault(chunk.chain, []).append(relabelled[name])
        return [np.concatenate(parts) for parts in chains.values()]

    def report(self, statuses=None, **keywords):
        report = self.monitor.report("test", statuses, **keywords)
        assert json.loads(json.dumps(report, allow_nan=False)) == report
        return report


def run_of(chains, **options):
    run = Run(chains[0], **options)
    for number, values in enumerate(chains):
        run.send(number, values)
    return run


def noise(rng, shape, rho=0.0):
    """Stationary AR(1) draws along the first axis, with unit variance."""
    series = rng.normal(size=shape)
    for draw in range(1, len(series) if rho else 0):
        series[draw] = rho * series[draw - 1] + np.sqrt(1 - rho**2) * series[draw]
    return series


def shuffles(rng, draws, k):
    return rng.random((draws, k)).argsort(axis=1)


def mixture(rng, draws, centres=(0, 10, 20), rho=0.0):
    """One chain of component means with unit posterior sd, in a new random order at every draw."""
    mu = np.array(centres) + noise(rng, (draws, len(centres)), rho)
    return {"mu": np.take_along_axis(mu, shuffles(rng, draws, len(centres)), axis=1)}


def chains_with(rng, draws=1000, count=4, **extras):
    """Agreeing chains, with extra variables given as functions of the chain's number."""
    return [
        {**mixture(rng, draws), **{name: make(chain) for name, make in extras.items()}}
        for chain in range(count)
    ]


def by_name(report):
    return {row["name"]: row for row in report["variables"]}


def warned(report, *words):
    return any(all(word in warning for word in words) for warning in report["warnings"])


def run_of_draws(draws, options, block=50, **more):
    """Relabel arrays of shape (chains, draws, ...), whose chains run side by side."""
    run = Run({name: array[0] for name, array in draws.items()}, **{**options, **more})
    chains, length = next(iter(draws.values())).shape[:2]
    for start, chain in itertools.product(range(0, length, block), range(chains)):
        run.send(chain, {name: array[chain, start : start + block] for name, array in draws.items()})
    return run


def report_under(draws, options, permutation):
    """Return the report on draws of shape (chains, draws, ...), had a method chosen these permutations."""
    run = Run({name: array[0] for name, array in draws.items()}, **options)
    for chain, chosen in enumerate(permutation):
        logp, flags = sampler_columns(len(chosen), None, False, False)
        values = {name: array[chain] for name, array in draws.items()}
        run.monitor.update(Chunk(chain, 0, values, logp, flags), Choice(chosen, np.ones(len(chosen)), flags))
    return run.report()


def known_kind(name):
    """Return the draws and options of a kind of model, and its truth if that is known."""
    if name in KINDS:
        return generate(name, seed=1, draws=500)
    arrays = dict(np.load(ROOT / "tests" / "data" / "kinds" / f"{name}.npz"))
    options = json.loads(str(arrays.pop("about")))
    truth = {key: arrays.pop(key) for key in list(arrays) if key.startswith("true_")}
    return arrays, options, truth


def without_labels(draws, options):
    return {name: array for name, array in draws.items() if name != options["labels"]}, options | {
        "labels": None
    }
