"""Draws that never switch, where names, shapes and dimensions decide."""

import numpy as np
import pytest

from streamrelabel.errors import InputError
from streamrelabel.layout.inference import Undecided
from tests.layout.inference.sampling import Draws, flags_of, inferred, named, offered

make = Draws(seed=0)
real, simplex, whole, covariance = make.real, make.simplex, make.whole, make.covariance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "flags"),
    [
        ({"mu": real(3), "sigma": real(3), "tau": real()}, "-c mu[k] -c sigma[k]"),
        ({"w": simplex(3), "mu": real(2, 3), "beta": real(5)}, "-c w[k] -c mu[:,k]"),
        ({"w": simplex(3), "cov": covariance(3, 3)}, "-c w[k] -c cov[k,:,:]"),
        ({"w": simplex(2), "mu": real(2), "S": covariance(2)}, "-c w[k] -c mu[k]"),
        ({"A": simplex(3, 3), "emit": simplex(3, 5)}, "-c A[k,k] -c emit[k,:]"),
        ({"emit": simplex(3, 3), "A": simplex(3, 3)}, "-c emit[k,:] -c A[k,k]"),
        ({**named("mu", real(3)), "sigma2": real()}, "-c mu{k}"),
        ({**named("sigma2_", real(3)), "w": simplex(3)}, "-c sigma2_{k} -c w[k]"),
        ({**named("p", simplex(2)), **named("c_", real(2, 4))}, "-c p{k} -c c_{k}[:]"),
        ({**named("theta", simplex(2, 2)), "mu": real(2)}, "-c theta{k}[k] -c mu[k]"),
        ({**named("p1", simplex(2)), **named("p2", simplex(2)), "mu": real(2)}, "-c p{k}{k} -c mu[k]"),
        ({**named("b_mu1_x", real(2)), **named("b_mu2_x", -real(2))}, "-c b_mu{k}_x1 -c b_mu{k}_x2"),
        ({**named("sigma", real(2)), **named("b_age", real(2))}, "-c sigma{k}"),
        ({"mu": real(2), "sd_a": real(), "sd_b": real()}, "-c mu[k]"),
        ({"mu": real(3), "z": whole(1, 3, 9), "e": real(9)}, "-c mu[k] --labels z --label-base 1"),
        ({"mu": real(3), "z": whole(0, 2, 9)}, "-c mu[k] --labels z --label-base 0"),
        (
            {"mu": real(3), "n": make.rng.poisson([5, 20, 40], (200, 3)), "y_rep": whole(1, 3, 9)},
            "-c mu[k] -c n[k]",
        ),
        ({"mu": real(3), "p": simplex(9, 3), "log_lik": real(9)}, "-c mu[k] -c p[:,k]"),
        ({"mu": real(3), "lps": real(80, 3)}, "-c mu[k] -c lps[:,k] --match mu"),
        (
            {"mu": real(2), "theta": simplex(2)[:, 0], "sigma": simplex(2)[:, 0]},
            "-c mu[k] --complement theta",
        ),
        ({"w": simplex(2), "mu": real(2), "theta": simplex(2)[:, 0]}, "-c w[k] -c mu[k]"),
        ({"mu": real(4), "v": simplex(5)[:, :4]}, "-c mu[k]"),
        ({"mu": np.append(real(3), [[np.nan, np.inf, 0]], axis=0)}, "-c mu[k]"),
        ({"mu": real(3), "empty": real(0), "unknown": real(3) * np.nan}, "-c mu[k]"),
    ],
)
@pytest.mark.parametrize("draws", [1, 3, None])
def test_the_usual_reading_is_chosen_and_the_doubt_is_told(sample, flags, draws):
    inference = inferred([{name: array[:draws] for name, array in sample.items()}])
    assert flags_of(inference) == flags
    assert "no label switching" in inference.doubts[0]
    assert inference.options["watch"]


def test_a_square_array_is_asked_about_only_if_relabelling_would_move_draws():
    assert flags_of(inferred([{"w": simplex(2), "m": real(2, 2)}])) == "-c w[k] -c m[k,:]"
    overlapping = {"w": make.rng.dirichlet([20, 20], 200), "m": make.noise(2, 2)}
    with pytest.raises(Undecided) as raised:
        inferred([overlapping])
    assert offered(raised) == [f"-c w[k]{more}" for more in (" -c m[k,:]", " -c m[:,k]", " -c m[k,k]", "")]
    guess = inferred([overlapping], ask=False)
    assert flags_of(guess) == "-c w[k] -c m[k,:]"
    assert "-c 'm[:,k]'" in guess.doubts[-1]


def test_a_vector_that_would_pin_freely_switching_components_is_asked_about():
    overlapping = make.rng.permuted(make.noise(2) + np.array([0, 1]), axis=1)
    with pytest.raises(Undecided) as raised:
        inferred([{"w": make.rng.dirichlet([20, 20], 200), "mu": overlapping, "beta": real(2)}])
    assert offered(raised) == ["-c w[k] -c mu[k]", "-c w[k] -c mu[k] -c beta[k]"]


def test_labels_alone_need_k():
    with pytest.raises(InputError) as raised:
        inferred([{"z": whole(1, 4, 9)}])
    assert offered(raised) == ["--labels z --label-base 1 -k 4"]
    assert flags_of(inferred([{"V": whole(1, 4, 9)}], k=5)) == "--labels V --label-base 1"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_models_that_are_no_mixtures_are_left_alone(seed):
    make = Draws(seed)

    def schools():
        tau, offsets = np.exp(make.noise(1)), make.noise(8) + np.linspace(-0.4, 0.4, 8)
        return {"tau": tau, "theta_raw": offsets, "theta": make.noise(1) + tau * offsets}

    def phylogeny():
        frequencies = np.exp(0.1 * make.noise(4, memory=0.95)) * [0.29, 0.21, 0.22, 0.28]
        return named("freqParameter", frequencies / frequencies.sum(axis=1, keepdims=True))

    def regression():
        return {"beta": 0.1 * make.noise(3) + [1, 5, 9], "sigma": np.exp(make.noise())}

    for model in (schools, phylogeny, regression, lambda: {"alpha": make.noise()}):
        inference = inferred([model() for _ in range(2)])
        assert inference.options == {}
        assert "no sign of a mixture" in inference.lines(as_flags=True)[0]


DIMS = {"mu": ["cluster"], "beta": ["predictor"], "E": ["symbol", "cluster"], "A": ["cluster", "to"]}


@pytest.mark.parametrize("draws", [1, None])
def test_named_dimensions_decide(draws):
    sample = {"beta": real(2), "mu": real(2), "E": real(2, 2), "A": simplex(2, 2), "z": whole(0, 1, 9)}
    chains = [{name: array[:draws] for name, array in sample.items()}]
    right = "-c mu[k] -c E[:,k] -c A[k,k] --labels z --label-base 0"
    assert flags_of(inferred(chains, DIMS)) == right
    assert flags_of(inferred(chains, DIMS, dim=["cluster", "to"])) == right
    assert not inferred(chains, DIMS, dim="cluster").doubts
    assert flags_of(inferred(chains, DIMS, dim="predictor")).startswith("-c beta[k] --labels")


def test_what_the_user_declares_beside_dim_stands():
    chains = [{"mu": real(2), "beta": real(2), "A": simplex(2, 2)}]
    given = {"dim": "cluster", "components": ["A[k,k]", "beta[k]"], "min_ess": 10}
    merged = inferred(chains, DIMS, **given).merged(given)
    assert merged == {"components": ["A[k,k]", "beta[k]", "mu[k]"], "min_ess": 10}


@pytest.mark.parametrize(
    ("dims", "dim", "message"),
    [
        (DIMS, "clutser", "no variable has the dimension 'clutser': did you mean 'cluster'"),
        ({}, "cluster", "these draws name no dimensions"),
        (DIMS, ["cluster", "predictor"], "cluster has 2 and predictor has 3"),
        (DIMS, 3, "dim must be text"),
    ],
)
def test_a_wrong_dim_is_refused_by_name(dims, dim, message):
    with pytest.raises(InputError, match=message):
        inferred([{"mu": real(2), "beta": real(3)}], dims, dim=dim)
