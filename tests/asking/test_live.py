"""A model beside a sampler that knows nothing of it, in this process and through a service."""

import numpy as np
import pytest

import streamrelabel as sr
from tests.adapters.page import Ended
from tests.asking.densities import MEANS, SDS, WEIGHTS, flat, mixture

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("error:.*NOT relabelled")]


def sample(*where, **options):
    """Walkers about a mixture's mode, each with the labels in its own order."""
    import emcee

    rng, orders = np.random.default_rng(0), np.array([np.roll(range(3), shift) for shift in range(20)])
    sampler = emcee.EnsembleSampler(20, 9, lambda x: -x @ x / 2)
    calls = iter(range(10**9))

    def constrain(x):
        order = orders[next(calls) % 3]
        weights = WEIGHTS * np.exp(0.05 * x[:3])
        values = {
            "w": weights / weights.sum(),
            "mu": MEANS + 0.1 * x[3:6],
            "sigma": SDS * np.exp(0.05 * x[6:]),
        }
        return {name: each[order] for name, each in values.items()}

    return sr.live(sampler.run_mcmc, *where, constrain=constrain, **options)(rng.normal(size=(20, 9)), 30)


@pytest.mark.parametrize("method", [None, "stephens"])
def test_a_service_has_the_models_options_from_the_first_draw(method, service, run, capsys):
    result = sample(service.address, run, model=mixture(), method=method)
    published = np.array([draw.values["mu"] for draw in Ended(service, run).draws])
    assert published.std(axis=0).max() < 0.3
    assert flat(result)["mu"].std(axis=0).max() < 0.3
    said = capsys.readouterr().err
    assert said.count("components=['w[k]', 'mu[k]', 'sigma[k]']") == 1
    assert "symmetry verified" in said


def test_options_that_the_model_refuses_leave_the_result_as_sampled(monkeypatch):
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    with pytest.warns(sr.StreamWarning, match="sigma must move"):
        result = sample(model=mixture(), components=["w[k]", "mu[k]"])
    np.testing.assert_array_equal(result["posterior"]["mu"], result["raw_posterior"]["mu"])
