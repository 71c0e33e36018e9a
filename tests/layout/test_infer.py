import shlex

import numpy as np
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws
from streamrelabel.layout.infer import as_flags, infer_options
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

DRAWS = 20
rng = np.random.default_rng(0)


def real(*shape):
    return 5 * rng.normal(size=(DRAWS, *shape))


def simplex(*shape):
    return rng.dirichlet(np.ones(shape[-1]), (DRAWS, *shape[:-1]))


def whole(first, last, count):
    return rng.integers(first, last + 1, (DRAWS, count))


def covariance(*shape):
    factor = real(*shape, shape[-1])
    return factor @ factor.swapaxes(-1, -2)


def named(stem, array):
    return {f"{stem}{label + 1}": array[:, label] for label in range(array.shape[1])}


def infer(sample, base=1):
    schema = Schema.of(sample, many=True)
    options = infer_options(schema, sample, base)
    Layout(schema, parse_options(options)[0])
    return " ".join(shlex.split(as_flags(options)))


@pytest.mark.parametrize(
    ("sample", "flags"),
    [
        ({"mu": real(3), "sigma": real(3), "tau": real()}, "-c mu[k] -c sigma[k]"),
        ({"w": simplex(3), "mu": real(2, 3), "beta": real(5)}, "-c w[k] -c mu[:,k]"),
        ({"w": simplex(3), "cov": covariance(3, 3)}, "-c w[k] -c cov[k,:,:]"),
        ({"A": simplex(3, 3), "emit": simplex(3, 5)}, "-c A[k,k] -c emit[k,:]"),
        ({**named("mu", real(3)), "sigma2": real()}, "-c mu{k}"),
        ({**named("p", simplex(2)), **named("c_", real(2, 4))}, "-c p{k} -c c_{k}[:]"),
        ({**named("theta", simplex(2, 2)), "mu": real(2)}, "-c theta{k}[k] -c mu[k]"),
        ({**named("p1", simplex(2)), **named("p2", simplex(2))}, "-c p{k}{k}"),
        ({"w": simplex(3), **named("beta", real(2))}, "-c w[k]"),
        ({"mu": real(3), "z": whole(1, 3, 9), "e": real(9)}, "-c mu[k] --labels z --label-base 1"),
        ({"mu": real(3), "z": whole(0, 2, 9)}, "-c mu[k] --labels z --label-base 0"),
        ({"mu": real(3), "n": whole(0, 40, 3), "y_rep": whole(1, 3, 9)}, "-c mu[k] -c n[k]"),
        ({"mu": real(3), "p": simplex(9, 3), "log_lik": real(9)}, "-c mu[k] --probabilities p"),
        ({"mu": real(3), "lps": real(80, 3)}, "-c mu[k] -c lps[:,k] --match mu"),
        (
            {"mu": real(2), "theta": rng.random(DRAWS), "sigma": rng.random(DRAWS)},
            "-c mu[k] --complement theta",
        ),
        ({"w": simplex(2), "theta": rng.random(DRAWS)}, "-c w[k]"),
        ({"mu": np.append(real(3), [[np.nan] * 3], axis=0)}, "-c mu[k]"),
    ],
)
def test_the_only_sensible_reading_is_chosen(sample, flags):
    assert infer(sample) == flags


@pytest.mark.parametrize(
    ("sample", "readings"),
    [
        ({"mu": real(3, 2)}, ["-c mu[:,k]", "-c mu[k,:]"]),
        ({"mu": real(3), "beta": real(4)}, ["-c mu[k]", "-c beta[k]"]),
        ({"w": simplex(2), "m": real(2, 2)}, [f"-c w[k] -c m[{axes}]" for axes in ("k,:", ":,k", "k,k")]),
        ({"w": simplex(2), "S": covariance(2)}, ["-c w[k]", "-c w[k] -c S[k,k]"]),
        ({"mu": real(2), "nu": rng.random(DRAWS)}, ["-c mu[k] --complement nu", "-c mu[k]"]),
        ({"mu": real(3), "d": whole(1, 2, 9)}, ["-c mu[k] --labels d --label-base 1", "-c mu[k]"]),
        ({"z": whole(1, 4, 9)}, ["--labels z --label-base 1 -k 4"]),
    ],
)
def test_several_readings_are_listed_to_paste(sample, readings):
    with pytest.raises(InputError) as raised:
        infer(sample)
    assert [" ".join(shlex.split(line)) for line in str(raised.value).splitlines()[1:]] == readings


def test_a_model_of_scalars_is_not_taken_for_a_mixture():
    with pytest.raises(InputError, match="no variable among alpha, theta seems to have components"):
        infer({"alpha": real(), "theta": rng.random(DRAWS)})


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("cmdstan_k2", "-c mu[k] -c sigma[k] --complement theta"),
        ("cmdstan_k3", "-c w[k] -c mu[k] -c sigma[k]"),
        ("jags_k3", "-c mu[k] -c sigma[k] -c w[k] --labels z --label-base 1"),
        ("pymc_k3.nc", "-c mu[k] -c w[k] -c sigma[k] -c var[k]"),
    ],
)
def test_real_sampler_output_needs_no_options(shared, name, flags):
    source = open_draws([shared / "data/sampler-output" / name])
    assert infer(next(source.chunks()).values, source.label_base) == flags
