import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.pymc import stream
from tests.adapters.page import Ended, run_snippet, stopped_once_seen

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]  # the first test compiles the model

COMPONENTS = ["w[k]", "mu[k]", "size[k]"]
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


@pytest.fixture
def pm(with_pymc_model):
    with with_pymc_model["model"]:
        yield with_pymc_model["pm"]


@pytest.fixture
def sample(pm, service, run):
    def sample(draws, **settings):
        streaming = stream(pm.sample, service.address, run, components=COMPONENTS)
        return streaming(draws, **{"nuts_sampler": "pymc", **QUIET, **settings})

    return sample


def test_the_snippet_streams_pymcs_own_draws_and_undoes_their_switching(service, with_pymc_model, tmp_path):
    names = run_snippet("PyMC", service, with_pymc_model, tmp_path)
    ended, stats = Ended(service, "default"), names["idata"]["sample_stats"]
    ended.assert_equals(names["idata"]["raw_posterior"].data_vars, stats["lp"], stats["diverging"])
    assert ended.names == {"w", "mu", "sigma", "size"}
    assert [len(ended.of_chain(chain, warmup=True)) for chain in range(4)] == [300] * 4
    ended.assert_switching_is_undone()
    assert names["report"]["max_rhat"] == pytest.approx(ended.report["max_rhat"])
    assert "pymc" in (tmp_path / "report.html").read_text()


def test_the_snippet_with_a_local_service_needs_no_other_and_keeps_the_dims(service, with_pymc_model):
    names = run_snippet("Streaming alone", service, with_pymc_model)
    means = names["relabelled"]["posterior"]["mu"].mean("draw")
    np.testing.assert_allclose(means[0], means[1], atol=0.1)
    assert means["cluster"].values.tolist() == ["a", "b", "c"]


def test_the_result_is_unchanged_and_the_users_callback_and_the_divergences_get_through(
    pm, sample, service, run
):
    settings = {"tune": 50, "cores": 1, "nuts_sampler": "pymc", "Emax": 1.0}  # so that some diverge
    seen = []
    streamed = sample(40, **settings, callback=lambda trace, draw: seen.append(draw.chain))
    assert streamed["posterior"].equals(pm.sample(40, **settings, **QUIET)["posterior"])
    assert seen == [0] * 90 + [1] * 90
    diverging = streamed["sample_stats"]["diverging"].values
    assert 0 < diverging.sum() < diverging.size
    ended = Ended(service, run)
    ended.assert_equals(streamed["posterior"].data_vars, diverging=diverging)
    assert ended.report["announced_chains"] == 2


@pytest.mark.parametrize("cores", [1, 2])
def test_a_stop_during_warm_up_ends_every_chain_and_keeps_draws(sample, service, run, cores):
    with stopped_once_seen(service, run):
        posterior = sample(500_000, tune=300, chains=3, cores=cores)["posterior"]
    ended = Ended(service, run)
    assert 0 < posterior.sizes["draw"] < 500_000
    assert len(ended.draws) < 500_000
    for own in posterior["mu"].values:  # PyMC numbers the chains that it keeps afresh
        assert any(np.array_equal(ended.raw("mu", chain)[: len(own)], own) for chain in range(3))


def test_an_exception_in_the_first_chain_ends_the_run_with_the_draws_so_far(sample, service, run):
    def fail(trace, draw):
        if draw.draw_idx == 9:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        sample(50, tune=50, chains=3, cores=1, callback=fail)
    assert [(draw.chain, draw.index) for draw in Ended(service, run).draws] == [(0, i) for i in range(10)]


def test_nutpie_is_streamed_through_pymc_and_left_as_it_was(pm, service, run):
    import nutpie

    own = nutpie.sample
    sample = stream(pm.sample, service.address, run, components="mu[k]")
    with pm.Model(model=None):
        pm.Normal("mu", shape=2)
        idata = sample(50, tune=100, chains=2, nuts_sampler="nutpie", **QUIET)
    assert nutpie.sample is own
    Ended(service, run).assert_equals(idata["posterior"].data_vars)


def test_nutpies_warm_up_is_streamed_though_pymc_leaves_it_out_of_the_result(pm, service, run):
    settings = {"tune": 100, "chains": 2, **QUIET}
    if pm.__version__.startswith("5."):  # PyMC 6 does both by itself
        settings |= {"nuts_sampler": "nutpie", "nuts_sampler_kwargs": {"save_warmup": False}}
    with pm.Model(model=None):
        pm.Normal("mu", shape=2)
        idata, own = (
            each(50, **settings)
            for each in (stream(pm.sample, service.address, run, components="mu[k]"), pm.sample)
        )
    assert idata["posterior"].attrs["inference_library"] == "nutpie"
    assert sorted(idata) == sorted(own)
    assert len(Ended(service, run).of_chain(1, warmup=True)) == 100


def test_a_model_that_nutpie_cannot_sample_is_streamed_when_pymc_chooses(pm, service, run):
    with pm.Model(model=None):
        pm.Poisson("n", [3, 30])
        idata = stream(pm.sample, service.address, run, components="n[k]")(20, tune=10, cores=1, **QUIET)
    Ended(service, run).assert_equals(idata["posterior"].data_vars)


@pytest.mark.parametrize("name", ["numpyro", "blackjax"])
def test_a_nuts_sampler_that_would_ignore_the_callback_is_refused(sample, name):
    with pytest.raises(sr.InputError, match=f"no draws while nuts_sampler='{name}' runs"):
        sample(10, nuts_sampler=name)


def test_a_step_method_that_would_ignore_the_callback_is_refused(pm, sample):
    with pm.Model(model=None):
        pm.Normal("x")
        with pytest.raises(sr.InputError, match="no draws while DEMetropolis runs"):
            sample(10, step=pm.DEMetropolis())
