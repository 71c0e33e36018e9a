"""How a run's time and memory grow, when one of its sizes is made ten times larger.

A run has the default method and the monitor that a service would give it. Its draws come 50 at a time, and it
ends with a report. Memory is the peak that Python and Numba allocate, beyond the draws themselves.
"""

import tracemalloc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.relabelling import shuffled_components
from benchmarks.timing import Work, median_seconds
from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.draws import Chunk, sampler_columns
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

BLOCK = 50


class Sizes(NamedTuple):
    k: int = 5
    observations: int = 1000  #: each with an allocation
    scalars: int = 100  #: that all components share
    chains: int = 4
    draws: int = 1000  #: of each chain


def rows() -> Iterator[tuple[str, float, float, str]]:
    """Yield each row's name, its figure for the larger run and for the usual one, and their format."""
    usual = run(Sizes())
    for name, size in Sizes()._asdict().items():
        larger, title = run(Sizes(**{name: 10 * size})), f"{name}, {size:,} to {10 * size:,}"
        yield f"{title}: time", *median_seconds(larger, usual, repeats=3), "{:.2f} s"
        yield f"{title}: memory", peak_megabytes(larger), peak_megabytes(usual), "{:.0f} MB"


def run(sizes: Sizes) -> Work:
    rng, count = np.random.default_rng(1), sizes.chains * sizes.draws
    theta = shuffled_components(count, sizes.k, width=3)
    # Each observation goes to a component by its rank, so the allocations switch with the parameters.
    ranks = rng.integers(sizes.k, size=sizes.observations)
    values = {
        "theta": theta,
        "z": theta[:, :, 0].argsort(axis=1).astype(np.int8)[:, ranks],
        "beta": rng.normal(size=(count, sizes.scalars)),
    }
    options, criteria = parse_options({"components": "theta[k,:]", "labels": "z"})

    def work() -> None:
        engine = Engine(Schema.of(values, many=True), options)
        monitor = Monitor(engine.layout, criteria)
        for start in range(0, count, BLOCK):
            turn, chain = divmod(start // BLOCK, sizes.chains)
            block = {name: array[start : start + BLOCK] for name, array in values.items()}
            chunk = Chunk(chain, turn * BLOCK, block, *sampler_columns(BLOCK, None, False, False))
            monitor.update(chunk, engine.relabel(chunk))
        monitor.report("growth", {}, announced=sizes.chains, ended=True)

    return work


def peak_megabytes(work: Work) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
