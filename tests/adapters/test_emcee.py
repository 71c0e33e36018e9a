import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.emcee import stream
from tests.adapters.page import Ended, run_snippet, stopped_once_seen

pytestmark = pytest.mark.integration


def ensemble(**settings):
    """Six walkers on a standard normal with one blob, and their seeded start."""
    import emcee

    def log_prob(x):
        x = x["mu"] if isinstance(x, dict) else x
        return -x @ x / 2, x.sum()

    random = np.random.RandomState(1)
    start = emcee.State(random.normal(size=(6, 2)), random_state=random.get_state())
    return emcee.EnsembleSampler(6, 2, log_prob, **settings), start


def by_walker(array):
    return np.swapaxes(array, 0, 1)


def test_the_snippet_streams_emcees_own_draws_and_undoes_their_switching(service):
    names = run_snippet("emcee", service)
    sampler, ended = names["sampler"], Ended(service, "default")
    own = by_walker(sampler.get_chain())
    np.testing.assert_array_equal(ended.raw("mu", 5), own[5, :, :3])
    np.testing.assert_array_equal(ended.stat("logp", 5), sampler.get_log_prob()[:, 5])
    np.testing.assert_array_equal(names["tree"]["raw_posterior"]["mu"], own[:, 50:, :3])
    published = [draw.values["mu"] for draw in ended.of_chain(5)]
    np.testing.assert_array_equal(names["tree"]["posterior"]["mu"][5], published[50:])
    ended.assert_switching_is_undone()


def test_named_parameters_and_blobs_are_sent_and_a_second_call_carries_on(service, run):
    settings = {"parameter_names": {"mu": [0, 1]}, "blobs_dtype": [("total", float)]}
    (sampler, start), (plain, _) = ensemble(**settings), ensemble(**settings)
    stream(sampler.run_mcmc, service.address, run, components="mu[k]")(start, 20)
    stream(sampler.run_mcmc, service.address, run, components="mu[k]", resume=True)(None, 10)
    plain.run_mcmc(start, 30)
    np.testing.assert_array_equal(sampler.get_chain(), plain.get_chain())
    own = {"mu": by_walker(plain.get_chain()), "total": plain.get_blobs()["total"].T}
    Ended(service, run).assert_equals(own)
    assert vars(sampler).keys() == vars(plain).keys()


def test_a_stop_returns_the_last_state_and_keeps_the_draws(service, run):
    sampler, start = ensemble()
    run_mcmc = stream(
        sampler.run_mcmc, service.address, run, constrain=lambda x: {"mu": x}, components="mu[k]"
    )
    with stopped_once_seen(service, run):
        state = run_mcmc(start, 1_000_000)
    assert 0 < sampler.iteration < 1_000_000
    np.testing.assert_array_equal(state.coords, sampler.get_chain()[-1])
    Ended(service, run).assert_equals({"mu": by_walker(sampler.get_chain()), "blobs": sampler.get_blobs().T})


def test_a_constrain_that_fails_or_works_in_place_does_not_disturb_the_sampler(service, run):
    def constrain(x):
        x[:] = 0
        raise KeyError("sigma")

    (sampler, start), (plain, _) = ensemble(), ensemble()
    with pytest.warns(sr.StreamWarning, match="sampling goes on: constrain .* KeyError"):
        stream(sampler.run_mcmc, service.address, run, constrain=constrain)(start, 10)
    plain.run_mcmc(start, 10)
    np.testing.assert_array_equal(sampler.get_chain(), plain.get_chain())


def test_coordinates_without_names_are_refused():
    with pytest.raises(sr.InputError, match="give the sampler parameter_names"):
        stream(ensemble()[0].run_mcmc, components="mu[k]")
