"""The memory that `sr.relabel` needs for draws that are mostly allocations."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
import xarray as xr

import streamrelabel as sr

CHAINS, DRAWS, K, OBSERVATIONS = 4, 500, 3, 40_000


def rows() -> Iterator[tuple[str, float, float]]:
    """Yield the most bytes that the call holds at once, its result included, and those of its allocations."""
    rng = np.random.default_rng(1)
    order = rng.random((CHAINS, DRAWS, K)).argsort()
    z = order.argsort().astype(np.int8).take(rng.integers(K, size=OBSERVATIONS), axis=2)
    posterior = xr.Dataset(
        {"z": (("chain", "draw", "n"), z), "mu": (("chain", "draw", "k"), rng.normal(5 * order))}
    )
    for name, options in {"with components": {"components": "mu[k]"}, "alone": {"k": K}}.items():
        draws = posterior if "components" in options else posterior[["z"]]
        sr.relabel(draws.isel(draw=slice(50)), labels="z", **options)  # imports and compiles
        tracemalloc.start()
        sr.relabel(draws, labels="z", **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"sr.relabel, {OBSERVATIONS:,} int8 allocations a draw, {name}", peak, z.nbytes
