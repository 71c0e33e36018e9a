"""Stan models as their users write them, each with the answer that its author would give."""

import functools
import os
import shutil
from pathlib import Path

from tests.asking.cases import clusters, register

CASES = {}
case = register(CASES)
SOURCES = Path(__file__).parent / "stan"


@functools.cache
def compiled(source):
    """Executables are kept beside CmdStan, and built again only when their source changes."""
    from cmdstanpy import CmdStanModel

    home = Path(os.environ["CMDSTAN"])
    folder = Path(os.environ.get("STAN_EXECUTABLES", home.parent.parent / "models"))
    folder.mkdir(exist_ok=True)
    if not (copy := folder / source.name).exists() or copy.read_text() != source.read_text():
        shutil.copy(source, copy)
    # conda-forge's CmdStan must be built with the compiler that comes beside it.
    compiler = next(home.parent.glob("*-g++"), "g++")
    return CmdStanModel(stan_file=copy, cpp_options={"O": 1, "CXX": str(compiler)})


def mixture_data(rng, **changes):
    return {"N": 90, "K": 3, "y": clusters(rng), "prior_mean": [0, 0, 0], "prior_sd": 5} | changes


MIXTURE = {"components": ["w[k]", "mu[k]", "tau[k]", "sigma[k]"], "labels": ["z"], "label_base": 1}


@case(**MIXTURE, recomputed=["gap"])
def mixture(rng):
    return compiled(SOURCES / "mixture.stan"), {"data": mixture_data(rng)}


@case(**MIXTURE, recomputed=["gap"], free=[])
def unequal_priors(rng):
    return compiled(SOURCES / "mixture.stan"), {"data": mixture_data(rng, prior_mean=[-4, 0, 4], prior_sd=1)}


@case(
    components=["rho[k]", "A[k,k]", "mu[k]", "Gamma[k,k]", "log_omega[k,:]", "prob[k,:]"],
    labels=["state"],
    label_base=1,
)
def hidden_markov(rng):
    return compiled(SOURCES / "hmm.stan"), {"data": {"N": 90, "K": 3, "y": clusters(rng)}}


@case()
def ordered_means(rng):
    return compiled(SOURCES / "ordered.stan"), {"data": {"N": 90, "y": clusters(rng, (-2, 2))}}


# The rest were written after the search was.


@case(components=["theta[k]", "mu[k,:]", "L[k,:,:]", "sigma[k,:]", "Omega[k,:,:]"], held_out=True)
def multivariate(rng):
    y = clusters(rng, size=120).reshape(40, 3)
    return compiled(SOURCES / "multivariate.stan"), {"data": {"N": 40, "D": 3, "K": 3, "y": y}}


@case(held_out=True)
def varying_slopes_with_two_empty_groups(rng):
    x, y = rng.normal(size=(2, 40))
    data = {"N": 40, "J": 6, "group": rng.integers(1, 5, 40), "x": x, "y": y}
    return compiled(SOURCES / "varying_slopes.stan"), {"data": data}
