"""`sr.clusters` on the paper's image and on ten times as many voxels, and `align` on many runs."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import streamrelabel as sr
from streamrelabel.workflows.offline.align import align_files

VOXELS, DRAWS, K = 40_000, 1000, 3
RUNS, ROWS, ANCESTRIES = 100, 10_000, 10


def partitions() -> Iterator[str]:
    """Each voxel has its own probabilities, most of them sharp, and the labels switch at every draw."""
    sr.clusters(_image(11_000, 100), labels="z", k=K)  # imports and compiles
    first = None
    for voxels in (VOXELS, 10 * VOXELS):
        draws = _image(voxels, DRAWS)
        tracemalloc.start()
        start = time.process_time()
        sr.clusters(draws, labels="z", k=K)
        seconds, megabytes = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        first = first or (seconds, megabytes)
        yield (
            f"sr.clusters, {voxels:,} voxels and {DRAWS:,} draws: {seconds:.1f} s of CPU "
            f"({seconds / first[0]:.1f}x), {megabytes:,.0f} MB ({megabytes / first[1]:.1f}x)"
        )


def alignment() -> Iterator[str]:
    """One run in five is in a minor mode, which merges two ancestries and splits a third."""
    rng = np.random.default_rng(0)
    major = rng.dirichlet(np.full(ANCESTRIES, 0.2), ROWS)
    minor, half = major.copy(), rng.random(ROWS) < 0.5
    minor[:, 0], minor[:, 1], minor[:, 2] = major[:, 0] + major[:, 1], major[:, 2] * half, major[:, 2] * ~half
    noisy = (np.abs(rng.normal(major if run % 5 else minor, 0.01)) for run in range(RUNS))
    runs = [(each / each.sum(axis=1, keepdims=True))[:, rng.permutation(ANCESTRIES)] for each in noisy]
    sr.align(runs[:2])  # imports
    start = time.process_time()
    modes = [len(mode.runs) for mode in sr.align(runs).modes]
    seconds = time.process_time() - start
    yield f"sr.align, {RUNS} runs of {ROWS:,} rows: {seconds:.1f} s of CPU, modes of {modes}"
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"run{run}.Q") for run in range(RUNS)]
        for path, run in zip(paths, runs, strict=True):
            np.savetxt(path, run, "%.6f")
        start = time.process_time()
        align_files(paths, Path(folder, "aligned"))
        yield f"the same as Q files, read, written and drawn: {time.process_time() - start:.1f} s of CPU"


def _image(voxels: int, draws: int) -> xr.Dataset:
    rng = np.random.default_rng(1)
    bounds = rng.dirichlet(np.full(K, 0.15), voxels).cumsum(axis=1).T[:-1].astype(np.float32)
    z = np.empty((1, draws, voxels), np.int8)
    for draw in z[0]:
        draw[:] = rng.permutation(K).astype(np.int8)[(rng.random(voxels, np.float32) > bounds).sum(axis=0)]
    return xr.Dataset({"z": (("chain", "draw", "voxel"), z)})
