"""What asking a PyMC model adds, in processor time, to sampling it. Also scores a non-centred mixture.

python -m scripts.time_asking [benchmark] [large] [noncentred]
"""

import io
import sys
import time
import warnings
from contextlib import redirect_stderr
from typing import Any

import numpy as np
import pymc as pm

from scripts.benchmarks import pymc_overhead
from streamrelabel import diagnose, relabel
from tests.asking import pymc_models

QUIET: dict[str, Any] = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def large_mixture(means: np.ndarray) -> pm.Model:
    rng, k = np.random.default_rng(1), len(means)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(k))
        mu, sigma = pm.Normal("mu", 0, 50, shape=k), pm.HalfNormal("sigma", 2, shape=k)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=rng.normal(rng.choice(means, 5000)))
    return model


def overhead(title: str, model: pm.Model, means: np.ndarray, draws: int) -> None:
    """Neither side's compiling counts, as g++ is another process. Building the model's graphs does."""
    starts = [{"mu": np.roll(means, chain), "sigma": np.ones(len(means))} for chain in range(2)]
    with model:
        step, began = pm.NUTS(), time.process_time()
        raw = pm.sample(draws, tune=draws, chains=2, step=step, initvals=starts, random_seed=1, **QUIET)
    sampling, seconds = time.process_time() - began, []
    for asked in (None, None, model):  # the first loads the kernels
        began = time.process_time()
        with redirect_stderr(io.StringIO()):
            result = relabel(raw, model=asked)
        seconds.append(time.process_time() - began)
    added, symmetry = seconds[2] - seconds[1], diagnose(result)["symmetry"]
    print(
        f"{title}: sampling {sampling:.1f} s, asking adds {added:.2f} s ({added / sampling:.1%}), {symmetry}"
    )


def noncentred(seed: int) -> None:
    """Each draw is shuffled. Its right labelling is the one that sorts `raw`, as the means are 5 sd apart."""
    rng = np.random.default_rng(seed)
    model = pymc_models.noncentred(rng)
    starts = {"raw": np.array([-1, -0.33, 0.33, 1]), "tau": 3.0}
    raw = pm.sample(300, tune=300, chains=2, model=model, initvals=starts, random_seed=seed, **QUIET)
    orders = rng.random(raw.posterior["raw"].shape).argsort(axis=2)
    for name in ("w", "raw"):
        raw.posterior[name].values[:] = np.take_along_axis(raw.posterior[name].values, orders, 2)
    for title, options in (("draws alone", {"components": ["w[k]", "raw[k]"]}), ("model", {"model": model})):
        with redirect_stderr(io.StringIO()):
            result = relabel(raw, **options)
        _, counts = np.unique(
            result.posterior["raw"].values.argsort().reshape(-1, 4), axis=0, return_counts=True
        )
        print(f"noncentred, seed {seed}, {title}: {1 - counts.max() / counts.sum():.1%} of draws wrong")


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    if "benchmark" in parts:
        overhead("K = 3, n = 2,000", pymc_overhead.mixture(), pymc_overhead.MEANS, pymc_overhead.DRAWS)
    if "large" in parts:
        means = 5.0 * np.arange(-10, 10)
        overhead("K = 20, n = 5,000", large_mixture(means), means, pymc_overhead.DRAWS)
    for seed in range(3) if "noncentred" in parts else ():
        noncentred(seed)


if __name__ == "__main__":
    main(sys.argv[1:] or ["benchmark", "large", "noncentred"])
