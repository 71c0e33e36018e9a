"""Draws whose true labels are known, and a way to shuffle them that uses none of the product."""

import numpy as np

import streamrelabel as sr
from streamrelabel.draws import WARMUP, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.registry import METHODS

COMPONENTS = ["mu[k]", "sd[k]", "w[k]"]
DATA = np.concatenate([centre + np.linspace(-1.5, 1.5, n) for centre, n in ((-6, 7), (0, 10), (6, 13))])

#: Each method, and each other way in which one finds its reference: name -> (options, is logp sent).
VARIANTS = {
    **{method: ({"method": method}, True) for method in METHODS},
    # It standardises each variable, so one that is alike in all components makes it exclude many draws.
    "kmeans": ({"method": "kmeans", "match": "mu"}, True),
    "minvar per chain": ({"method": "minvar", "per_chain": True}, True),
    "ecr by vote": ({"method": "ecr"}, False),
    "cron-west by vote": ({"method": "cron-west"}, False),
}


def options_of(variant):
    return {"components": COMPONENTS, "labels": "z", "data": DATA} | VARIANTS[variant][0]


def mixture(count, seed=0, noise=0.3):
    """Unswitched draws of a normal mixture on DATA, and their logp. From noise 2 on, components overlap."""
    random = np.random.default_rng(seed)
    z = np.tile(np.repeat([0, 1, 2], [7, 10, 13]), (count, 1))
    values = {
        "mu": random.normal([-6, 0, 6], noise, (count, 3)),
        "sd": np.exp(random.normal(0, noise / 5, (count, 3))),
        "w": random.dirichlet(np.array([7, 10, 13]) * 3 / noise, count),
        "z": np.where(random.random(z.shape) < noise / 6, random.integers(3, size=z.shape), z),
    }
    return values, -((values["mu"] - [-6, 0, 6]) ** 2).sum(axis=1)


def random_orders(count, k, seed=0):
    return np.random.default_rng(seed).random((count, k)).argsort(axis=1)


def reordered(values, orders):
    """Apply one order, or one for each draw, to vectors, a transition matrix A and labels z."""
    result = {}
    for name, array in values.items():
        pairs = zip(array, np.broadcast_to(orders, (len(array), np.shape(orders)[-1])), strict=True)
        if name == "z":
            result[name] = np.array([np.argsort(order)[draw] for draw, order in pairs])
        else:
            result[name] = np.array([d[np.ix_(o, o)] if name == "A" else d[o] for d, o in pairs])
    return result


def shuffled(values, seed=0):
    return reordered(values, random_orders(*values["mu"].shape[:2], seed))


def rows(values, which):
    return {name: array[which] for name, array in values.items()}


def relabel(variant, values, logp, **sampler):
    logp = logp if VARIANTS[variant][1] else None
    return sr.Relabeller(**options_of(variant)).update_many(values, logp=logp, **sampler)


def engine_for(values, **options):
    return Engine(Schema.of(values, many=True), parse_options(options)[0])


def unruly_stream(variant):
    """Chunks of overlapping components: two chains take turns, a third is late, and some draws are bad."""
    chains = {}
    for seed, chain in enumerate([0, "b", 7]):
        values, logp = mixture(260, seed, noise=2.5)
        values["mu"][:30] += np.linspace(25, 0, 30)[:, None]
        values["mu"][[0, 41, 150], 1] = np.nan, np.inf, 1e200
        values = shuffled(values, seed)
        values["z"][[42, 259], 3] = 3, -1
        logp = logp if VARIANTS[variant][1] else np.full(260, np.nan)
        chains[chain] = values, logp, np.where(np.arange(260) < 20, WARMUP, 0).astype(np.uint8)
    turns = [(chain, start, start + 65) for start in range(0, 260, 65) for chain in (0, "b")] + [(7, 0, 260)]
    return [piece(Chunk(chain, 0, *chains[chain]), start, stop) for chain, start, stop in turns]


def piece(chunk, start, stop):
    which = slice(start, stop)
    values = rows(chunk.values, which)
    return Chunk(chunk.chain, chunk.start + start, values, chunk.logp[which], chunk.flags[which])


def split(chunks, size):
    return [piece(chunk, at, at + size) for chunk in chunks for at in range(0, len(chunk.logp), size)]


def assert_same_draws(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name, strict=True)
