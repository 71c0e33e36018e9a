"""Seeded runs that are hard to show, each as its chains' draws and its options."""

import numpy as np

import streamrelabel as sr
from streamrelabel.workflows.live.trees import tree_of
from tests.streams import final_report, switching

LONG = "coefficient_of_household_income_after_tax_on_the_log_odds_of"


def odd_chain(random, chain, count):
    """Chain 2 has a `tau` of its own."""
    values = switching(count, chain) | {"tau": random.normal(8 if chain == 2 else 0, 1, count)}
    return values, {"components": "mu[k]"}


def two_sets(random, chain, count):
    """Two rows and four columns, of which columns 2 and 3 are alike."""
    rows, columns = (random.permuted(np.tile(np.arange(k), (count, 1)), axis=1) for k in (2, 4))
    values = {
        "mu": random.normal(np.array([-5.0, 5])[rows]),
        "nu": random.normal(np.array([-20.0, 0, 20, 20.2])[columns]),
        "spread": random.normal(np.array([1.0, 3])[rows], 0.1),
    }
    return values, {"components": ["mu[k]", "nu[l]", "spread[k]"]}


def sign_flips(random, chain, count):
    """Two factors that keep their order, and take any sign at every draw."""
    loadings = np.array([[2.0, 0], [1.5, 0], [1, 0.2], [0, 1], [0, -2]])
    signs = random.choice([-1, 1], (count, 1, 2))
    return {"L": signs * random.normal(loadings, 0.1, (count, 5, 2))}, {"components": "L[:,k]", "signed": "L"}


def many_components(random, chain, count):
    return switching(count, chain, 10.0 * np.arange(30)), {"components": "mu[k]"}


def no_components(random, chain, count):
    return {"alpha": random.normal(0, 1, count), "beta": random.normal([1, 2], 1, (count, 2))}, {}


def awkward(random, chain, count):
    """Long and Chinese names, huge means that are close, tiny probabilities, and a mean just under 0."""
    order = random.permuted(np.tile(np.arange(3), (count, 1)), axis=1)
    values = {
        "均值": random.normal(12_345_678 + 1000.0 * order, 20),
        f"{LONG}_buying": random.normal(order - 0.001, 0.2),
        f"{LONG}_selling": random.normal(-3 * order, 0.2),
        "p": random.lognormal(-20 + order, 0.3),
    }
    return values, {"components": [f"{name}[k]" for name in values]}


def chains_of(scene, chains, count):
    return [scene(np.random.default_rng(100 + chain), chain, count) for chain in range(chains)]


def published(scene, address, run, chains=2, count=300):
    """Send the whole run to a service, and return its final report."""
    for chain, (values, options) in enumerate(chains_of(scene, chains, count)):
        with sr.Publisher(address, run, chain, chains=chains, **options) as publisher:
            publisher.send_many(values)
    return final_report(address, run)


def finished(scene, chains=2, count=300):
    """Return the draws as a tree, and the options."""
    draws, options = zip(*chains_of(scene, chains, count), strict=True)
    posterior = {name: np.stack([each[name] for each in draws]) for name in draws[0]}
    return tree_of({"posterior": posterior}, {}), options[0]
