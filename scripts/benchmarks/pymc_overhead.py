"""What `stream` and `live` add to the wall-clock time of `pm.sample`.

Both sides take the same seeded NUTS steps, so only the adapter and the service differ. The service has
its store and diagnostics on, and shares the machine. The clock stops when it has stored every draw.
`live` has no service: it infers the options, keeps its view, and relabels and judges the result.
"""

import functools
import io
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from typing import Any
from unittest import mock

import numpy as np
import pymc as pm

from streamrelabel import LocalService, live
from streamrelabel.adapters.pymc import _Callback, stream

REPEATS, LIVE_REPEATS, CPU_REPEATS = 21, 9, 3
CHAINS, TUNE, DRAWS = 2, 200, 200
CORES = (("one chain after the other", 1), ("both chains at once", CHAINS))
OBSERVATIONS = 2000
WEIGHTS, MEANS, SPREADS = [0.2, 0.3, 0.5], np.array([-3.0, 0.0, 3.0]), np.array([0.8, 1.0, 1.2])
COMPONENTS = ["w[k]", "mu[k]", "sigma[k]"]


def rows(with_service: bool) -> Iterator[tuple[str, float, float]]:
    """Yield each row's name, and the seconds with our part and without."""
    with mixture():
        step = pm.NUTS()  # compiled once, so that compiling does not dilute the ratio
        yield from streaming_rows(step) if with_service else live_rows(step)


def streaming_rows(step: Any) -> list[tuple[str, float, float]]:
    with LocalService() as service:
        streaming = stream(pm.sample, service.address, components=COMPONENTS)
        for sample in (streaming, pm.sample):
            seconds(sample, step, cores=1, draws=100, tune=100)  # the service compiles too
        timed = [
            (f"pm.sample, {name}", *median_pair(streaming, step, cores, REPEATS)) for name, cores in CORES
        ]
        if service.report()["draws"] != {str(chain): DRAWS for chain in range(CHAINS)}:
            raise RuntimeError("the service did not get every draw, so the times mean nothing")
    return timed


def live_rows(step: Any) -> Iterator[tuple[str, float, float]]:
    """The last row lets each call compile its own step, as a user's call does."""

    def sample(*args: Any, **kwargs: Any) -> None:
        with redirect_stderr(io.StringIO()):
            result = live(pm.sample)(*args, **kwargs)
        if not hasattr(result, "permutations"):
            raise RuntimeError("the result was not relabelled, so the times mean nothing")

    with mock.patch.dict(os.environ, STREAMRELABEL_ADDRESS=""):
        seconds(sample, step, cores=1)  # loads this process's kernels
        yield "sr.live, in turn, CPU within the same call", *cpu_within_a_call(step)
        for name, cores in CORES:
            yield f"sr.live, {name}", *median_pair(sample, step, cores, LIVE_REPEATS)
        yield "sr.live, both at once, compiling", *median_pair(sample, None, CHAINS, LIVE_REPEATS)


def cpu_within_a_call(step: Any) -> tuple[float, float]:
    """Return the CPU seconds of a whole call of `live`, and of PyMC within it. Drift moves both alike."""
    calls: list[tuple[float, float]] = []
    spent: Counter[str] = Counter()

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            began, result = time.thread_time(), function(*args, **kwargs)
            spent[name] += time.thread_time() - began
            return result

        return call

    with mock.patch.object(_Callback, "__call__", timed("ours", _Callback.__call__)):
        for _ in range(CPU_REPEATS):
            spent.clear()
            began = time.process_time()
            with redirect_stderr(io.StringIO()):
                seconds(live(timed("sampling", pm.sample)), step, cores=1)
            calls.append((time.process_time() - began, spent["sampling"] - spent["ours"]))
    return sorted(calls, key=lambda call: call[0] / call[1])[CPU_REPEATS // 2]


def median_pair(ours: Callable[..., Any], step: Any, cores: int, repeats: int) -> tuple[float, float]:
    """A machine's speed drifts by more than our part costs, so each run is set against its neighbour."""
    times: dict[Callable[..., Any], list[float]] = {ours: [], pm.sample: []}
    for repeat in range(repeats):
        for sample in list(times)[:: (-1) ** repeat]:  # neither side always goes first
            times[sample].append(seconds(sample, step, cores))
    return sorted(zip(times[ours], times[pm.sample], strict=True), key=lambda pair: pair[0] / pair[1])[
        repeats // 2
    ]


def mixture() -> pm.Model:
    rng = np.random.default_rng(1)
    z = rng.choice(3, OBSERVATIONS, p=WEIGHTS)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(3))
        mu = pm.Normal("mu", 0, 5, shape=3)
        sigma = pm.HalfNormal("sigma", 2, shape=3)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=rng.normal(MEANS[z], SPREADS[z]))
    return model


def seconds(sample: Callable[..., Any], step: Any, cores: int, draws: int = DRAWS, tune: int = TUNE) -> float:
    starts = [{"mu": np.roll(MEANS, chain)} for chain in range(CHAINS)]
    settings = {"random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    state = step and step.sampling_state
    began = time.perf_counter()
    sample(draws, tune=tune, chains=CHAINS, cores=cores, step=step, initvals=starts, **settings)
    elapsed = time.perf_counter() - began
    if step:
        step.sampling_state = state  # sampling in this process tunes the step
    return elapsed
