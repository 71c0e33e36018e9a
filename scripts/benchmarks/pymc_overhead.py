"""What streaming adds to the wall-clock time of `pm.sample`.

Both sides take the same seeded NUTS steps, so only the adapter and the service differ. The service has
its store and diagnostics on, and shares the machine. The clock stops when it has stored every draw.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from streamrelabel import LocalService
from streamrelabel.adapters.pymc import stream

REPEATS = 21
CHAINS, TUNE, DRAWS = 2, 200, 200
OBSERVATIONS = 2000
WEIGHTS, MEANS, SPREADS = [0.2, 0.3, 0.5], np.array([-3.0, 0.0, 3.0]), np.array([0.8, 1.0, 1.2])
COMPONENTS = ["w[k]", "mu[k]", "sigma[k]"]


def rows() -> list[tuple[str, float, float]]:
    """Return each row's name, and the seconds with the adapter and without, of the median pair.

    A machine's speed drifts by more than the adapter costs, so each run is set against its neighbour.
    """
    with mixture(), LocalService() as service:
        streaming = stream(pm.sample, service.address, components=COMPONENTS)
        step = pm.NUTS()  # compiled once, so that compiling does not dilute the ratio
        for sample in (streaming, pm.sample):
            seconds(sample, step, cores=1, draws=100, tune=100)  # the service compiles too
        timed = []
        for name, cores in (("one chain after the other", 1), ("both chains at once", CHAINS)):
            times: dict[Callable[..., Any], list[float]] = {streaming: [], pm.sample: []}
            for repeat in range(REPEATS):
                for sample in list(times)[:: (-1) ** repeat]:  # neither side always goes first
                    times[sample].append(seconds(sample, step, cores))
            pairs = sorted(zip(*times.values(), strict=True), key=lambda pair: pair[0] / pair[1])
            timed.append((f"pm.sample, {name}", *pairs[REPEATS // 2]))
        if service.report()["draws"] != {str(chain): DRAWS for chain in range(CHAINS)}:
            raise RuntimeError("the service did not get every draw, so the times mean nothing")
    return timed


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
    state = step.sampling_state
    began = time.perf_counter()
    sample(draws, tune=tune, chains=CHAINS, cores=cores, step=step, initvals=starts, **settings)
    elapsed = time.perf_counter() - began
    step.sampling_state = state  # sampling in this process tunes the step
    return elapsed
