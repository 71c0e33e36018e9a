"""Relabelling in one process, beside per-draw loops of NumPy and SciPy.

Both sides start from the same arrays, and end with relabelled draws and their permutations.
"""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.timing import Work, median_seconds
from streamrelabel import Relabeller
from streamrelabel.draws import Array
from streamrelabel.samplers.examples import EXAMPLES

GALAXY = ("w[k]", "mu[k]", "var[k]")


def rows() -> Iterator[tuple[str, float, float]]:
    """Yield each row's name, our draws a second and the baseline's."""
    for name, count, feed in (
        ("update_many, 6,000 draws", 6000, in_one_block),
        ("update_many, 120,000 draws", 120_000, in_one_block),
        ("update_many, 1,000,000 draws", 1_000_000, in_one_block),
        ("update, one draw a call", 6000, one_by_one),
    ):
        galaxy = galaxy_draws(count)
        baseline = partial(minvar_baseline, np.stack(list(galaxy.values()), axis=-1))
        for method in ("minvar", "robust"):
            yield f"{name}, {method}", *rates(count, feed(galaxy, GALAXY, method=method), baseline)

    wide = shuffled_components(1000, k=50, width=10)
    ours = in_one_block({"theta": wide}, "theta[k,:]", method="minvar")
    yield "minvar, K = 50 with 10 values each", *rates(len(wide), ours, lambda: minvar_baseline(wide))

    for dtype in ("int64", "int8"):
        yield f"ecr, 40,000 {dtype} allocations", *ecr_rates(dtype)


def ecr_rates(dtype: str, k: int = 6) -> tuple[float, float]:
    """Draws come twenty at a time. In one huge block, both sides would mostly wait for fresh memory."""
    z = shuffled_allocations(200, observations=40_000, k=k).astype(dtype)
    blocks = np.split(z, 10)

    def ours() -> None:
        relabeller = Relabeller(labels="z", k=k, method="ecr", pivot={"z": z[0]})
        for block in blocks:
            relabeller.update_many({"z": block})

    def baseline() -> None:
        for block in blocks:
            ecr_baseline(block, z[0], k)

    return rates(len(z), ours, baseline)


def hold_ups() -> Iterator[tuple[str, float, float]]:
    """Yield the seconds that the default's slowest draw takes, at a refit, and its median one."""
    for name, values, components in (
        ("galaxies", galaxy_draws(3000), GALAXY),
        ("K = 50 with 10 values each", {"theta": shuffled_components(3000, k=50, width=10)}, "theta[k,:]"),
    ):
        in_one_block(values, components)()
        relabeller, seconds = Relabeller(components), []
        for row in zip(*values.values(), strict=True):
            start = time.perf_counter()
            relabeller.update(dict(zip(values, row, strict=True)))
            seconds.append(time.perf_counter() - start)
        yield name, max(seconds), float(np.median(seconds))


def scaling() -> Iterator[tuple[str, float, float]]:
    """Yield what is made ten times larger, and the seconds that a draw takes before and after."""

    def components(draws: int = 2000, k: int = 6, width: int = 3, chains: int = 1) -> tuple[int, Work]:
        blocks = np.split(shuffled_components(draws, k, width), draws // 50)

        def work() -> None:
            relabeller = Relabeller("theta[k,:]", method="minvar")
            for number, block in enumerate(blocks):
                relabeller.update_many({"theta": block}, chain=number % chains)

        return draws, work

    def allocations(observations: int) -> tuple[int, Work]:
        z = shuffled_allocations(200, observations, k=6).astype(np.int8)
        return len(z), in_one_block({"z": z}, labels="z", k=6, method="ecr")

    for name, *sizes in (
        ("draws, 2,000 to 20,000", components(), components(draws=20_000)),
        ("K, 6 to 60", components(), components(k=60)),
        ("values a component, 3 to 30", components(), components(width=30)),
        ("allocations, 4,000 to 40,000", allocations(4000), allocations(40_000)),
        ("chains, 4 to 40", components(chains=4), components(chains=40)),
    ):
        (few, small), (many, large) = sizes
        before, after = median_seconds(small, large)
        yield name, before / few, after / many


def minvar_baseline(draws: Array) -> tuple[Array, Array]:
    """Minimum variance on draws of shape (draws, K, values). It checks nothing and gives no margin."""
    relabelled, permutations = np.empty_like(draws), np.empty(draws.shape[:2], int)
    mean = draws[0].copy()
    for index, draw in enumerate(draws):
        cost = ((mean[:, None] - draw) ** 2).sum(axis=2)
        permutations[index] = permutation = linear_sum_assignment(cost)[1]
        relabelled[index] = aligned = draw[permutation]
        mean += (aligned - mean) / (index + 1)
    return relabelled, permutations


def ecr_baseline(z: Array, pivot: Array, k: int) -> tuple[Array, Array]:
    """ECR on allocations of shape (draws, observations). It checks nothing and gives no margin."""
    relabelled, permutations = np.empty_like(z), np.empty((len(z), k), int)
    pivot_rows = pivot.astype(np.intp) * k
    for index, draw in enumerate(z):
        shared = np.bincount(pivot_rows + draw, minlength=k * k).reshape(k, k)
        permutations[index] = permutation = linear_sum_assignment(shared, maximize=True)[1]
        relabelled[index] = np.argsort(permutation).astype(z.dtype).take(draw)
    return relabelled, permutations


def in_one_block(values: dict[str, Array], components: Any = (), **options: Any) -> Work:
    return lambda: Relabeller(components, **options).update_many(values)


def one_by_one(values: dict[str, Array], components: Any = (), **options: Any) -> Work:
    draws = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    def work() -> None:
        relabeller = Relabeller(components, **options)
        for draw in draws:
            relabeller.update(draw)

    return work


def galaxy_draws(count: int) -> dict[str, Array]:
    example = EXAMPLES["galaxy"]
    chain = example.chain(seed=1)
    chain.skip(example.warmup)
    values, _ = chain.draw(min(count, 120_000), example.thin)  # more would take longer than the benchmark
    return {name: np.resize(values[name], (count, 6)) for name in ("w", "mu", "var")}


def shuffled_components(count: int, k: int, width: int) -> Array:
    """Return (count, K, width) draws whose noise is half the spread of the components' centres."""
    rng = np.random.default_rng(1)
    order = rng.random((count, k)).argsort(axis=1)
    return rng.normal(size=(k, width))[order] + rng.normal(scale=0.5, size=(count, k, width))


def shuffled_allocations(count: int, observations: int, k: int) -> Array:
    """Return (count, observations) labels, of which a fifth are redrawn at random in each draw."""
    rng = np.random.default_rng(1)
    shape = (count, observations)
    z = np.where(rng.random(shape) < 0.2, rng.integers(k, size=shape), rng.integers(k, size=observations))
    return np.take_along_axis(rng.random((count, k)).argsort(axis=1), z, axis=1)


def rates(count: int, ours: Work, baseline: Work) -> tuple[float, float]:
    our_seconds, baseline_seconds = median_seconds(ours, baseline)
    return count / our_seconds, count / baseline_seconds
