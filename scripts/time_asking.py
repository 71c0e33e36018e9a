"""What asking a PyMC model adds, in processor time, to sampling it. Also scores a non-centred mixture.

python -m scripts.time_asking [benchmark] [large] [noncentred]
"""

import io
import sys
import time
import warnings
from contextlib import redirect_stderr
from typing import Any

import arviz
import numpy as np
import pymc as pm

from scripts.benchmarks import pymc_overhead
from streamrelabel import diagnose, relabel
from tests.asking import pymc_models

QUIET: dict[str, Any] = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def added_by_asking(raw: Any, model: pm.Model) -> tuple[float, str]:
    """Return the seconds that the model adds to `relabel`, with building its graphs, and the symmetry."""
    seconds = []
    for asked in (None, None, model):  # the first loads the kernels
        began = time.process_time()
        with redirect_stderr(io.StringIO()):
            result = relabel(raw, model=asked)
        seconds.append(time.process_time() - began)
    return seconds[2] - seconds[1], diagnose(result)["symmetry"]


def benchmark() -> None:
    """Compiling the sampler does not count."""
    draws = pymc_overhead.DRAWS
    starts = [{"mu": np.roll(pymc_overhead.MEANS, chain), "sigma": np.ones(3)} for chain in range(2)]
    with pymc_overhead.mixture() as model:
        step, began = pm.NUTS(), time.process_time()
        raw = pm.sample(draws, tune=draws, chains=2, step=step, initvals=starts, random_seed=1, **QUIET)
    sampling = time.process_time() - began
    added, symmetry = added_by_asking(raw, model)
    print(f"K = 3, n = 2,000: sampling {sampling:.1f} s, asking adds {added:.2f} s, {symmetry}")


def large() -> None:
    """Sampling this takes minutes, so the draws are simulated, and the unit is one compiled gradient."""
    rng, means, shape = np.random.default_rng(1), 5.0 * np.arange(-10, 10), (2, 200, 20)
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(20))
        mu, sigma = pm.Normal("mu", 0, 50, shape=20), pm.HalfNormal("sigma", 2, shape=20)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=rng.normal(rng.choice(means, 5000)))
    draws = {
        "w": rng.dirichlet(np.full(20, 250), shape[:2]),
        "mu": rng.normal(np.array([means, np.roll(means, 1)])[:, None], 0.06, shape),
        "sigma": rng.lognormal(0, 0.045, shape),
    }
    added, symmetry = added_by_asking(arviz.from_dict(posterior=draws), model)
    print(f"K = 20, n = 5,000: asking adds {added:.2f} s, {symmetry}", flush=True)
    gradient, point = model.compile_dlogp(), model.initial_point() | {"mu": means}
    began = time.process_time()
    for _ in range(50):
        gradient(point)
    each = (time.process_time() - began) / 50
    print(f"That is the time of {added / each:,.0f} gradients.")


def noncentred(seed: int) -> None:
    """The draws are simulated, and each is shuffled. Its right labelling is the one that sorts `raw`."""
    rng, shape = np.random.default_rng(seed), (2, 400, 4)
    model = pymc_models.noncentred(rng)
    m, tau = rng.normal(0, 1.3, shape[:2]), rng.lognormal(1, 0.4, shape[:2])
    draws = {
        "w": rng.dirichlet([34, 48, 62, 76], shape[:2]),
        "raw": (rng.normal([-3, -1, 1, 3], 0.06, shape) - m[..., None]) / tau[..., None],
    }
    orders = rng.random(shape).argsort(axis=2)
    shuffled = {name: np.take_along_axis(each, orders, 2) for name, each in draws.items()}
    raw = arviz.from_dict(posterior={"m": m, "tau": tau, **shuffled})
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
        benchmark()
    if "large" in parts:
        large()
    for seed in range(3) if "noncentred" in parts else ():
        noncentred(seed)


if __name__ == "__main__":
    main(sys.argv[1:] or ["benchmark", "large", "noncentred"])
