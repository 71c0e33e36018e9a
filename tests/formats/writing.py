"""Draws for the writers' tests."""

from types import SimpleNamespace

import numpy as np

from streamrelabel.draws import Choice, Chunk, sampler_columns
from streamrelabel.formats.write.output import Output
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options


def output_chunk(chain, start, values, *, warmup=False, diverging=False):
    """Draws of two components, swapped at odd indices, whose logp is minus the index."""
    index = start + np.arange(len(values["mu"]))
    logp, flags = sampler_columns(len(index), -index, warmup, diverging)
    permutation = np.stack([index % 2, 1 - index % 2], axis=1)
    choice = Choice(permutation, np.full(len(index), 0.5, np.float32), flags)
    return Chunk(chain, start, values, logp, flags), choice


def in_turns(chains, warmup=0, step=7):
    """Cut each chain's values into short chunks, and let the chains take turns."""
    longest = max(len(values["mu"]) for values in chains.values())
    return [
        output_chunk(chain, start, part, warmup=start + np.arange(len(part["mu"])) < warmup)
        for start in range(0, longest, step)
        for chain, values in chains.items()
        if len((part := {name: array[start : start + step] for name, array in values.items()})["mu"])
    ]


def layout_of(values):
    return Layout(Schema.of(values, many=True), Options(components=("mu[k]",)))


def write(path, chunks, stats=None, **settings):
    """`stats` are the sampler's other columns, for one chunk."""
    output, source = (
        Output(path, **settings),
        stats and SimpleNamespace(sample_stats=lambda _: stats, naming={}),
    )
    output.write(layout_of(chunks[0][0].values), chunks, {"run": "test"}, source)
    return output.written


def random_values(count, seed):
    rng = np.random.default_rng(seed)
    return {
        "mu": rng.normal(size=(count, 2)),
        "cov": rng.normal(size=(count, 2, 3, 4)).astype(np.float32),
        "z": rng.integers(0, 256, (count, 5), np.uint8),
        "on": rng.random(count) < 0.5,
    }
