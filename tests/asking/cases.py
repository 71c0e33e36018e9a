"""What the three files of models share: their data, and how an answer is scored."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamrelabel.asking.findings import search
from streamrelabel.asking.libraries import density_of


class Case(NamedTuple):
    #: Takes a generator, and gives a model, or a model and its keyword arguments.
    build: Callable
    options: dict
    #: For the first label set: the labels that may be exchanged whatever the draws, if not all.
    free: list | None
    recomputed: tuple
    held_out: bool


def register(cases):
    def case(free=None, recomputed=(), held_out=False, **options):
        def add(build):
            cases[build.__name__] = Case(build, options, free, tuple(recomputed), held_out)
            return build

        return add

    return case


def clusters(rng, means=(-4.0, 0.0, 4.0), size=90, sd=0.7):
    means = np.asarray(means)
    shares = np.arange(2.0, len(means) + 2)
    return rng.normal(means[rng.choice(len(means), size, p=shares / shares.sum())], sd)


def ask(case, seed):
    built = case.build(np.random.default_rng(seed))
    model, arguments = built if isinstance(built, tuple) else (built, {})
    return search(density_of(model, (), arguments, seed), seed=seed)


def plain(options):
    """The order of a list does not matter, nor `match`, nor which groups of signs generate the rest."""
    if isinstance(options.get("signed", [""])[0], list):
        span = {frozenset()}
        for group in options["signed"]:
            span |= {each ^ frozenset(group) for each in span}
        options = options | {"signed": span}
    return {
        name: sorted(map(str, value)) if isinstance(value, list) else value
        for name, value in options.items()
        if name != "match"
    }


def answer(found):
    free = found.sets[0].free if found.sets and not found.holds_as_options else None
    return plain(found.options()), free, sorted(found.recomputed)


def expected(case):
    return plain(case.options), case.free, sorted(case.recomputed)
