import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.nutpie import stream
from tests.adapters.page import Ended, assert_is_as_published, run_snippet, stopped_once_seen
from tests.running import DEADLINE

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]  # the first test compiles the model


@pytest.fixture(scope="module")
def slow_normal():
    """A model that needs no compiler, and whose cliff makes some draws diverge."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(x):
        time.sleep(1e-4)
        return -x @ x / 2 - 1e6 * (x[0] > 2), -x

    return from_pyfunc(
        3, lambda: density, lambda *seeds: lambda x: {"mu": x}, [np.dtype(float)], [(3,)], ["mu"]
    )


@pytest.fixture
def sample(slow_normal, service, run):
    import nutpie

    streaming = stream(nutpie.sample, service.address, run, components="mu[k]")
    return lambda **settings: streaming(slow_normal, tune=100, seed=1, progress_bar=False, **settings)


def assert_streamed_without_padding(trace, ended):
    for chain, own in enumerate(trace["posterior"]["mu"].values):
        drawn = own[~np.isnan(own[:, 0])]
        np.testing.assert_array_equal(ended.raw("mu", chain).reshape(-1, 3), drawn)


@pytest.mark.filterwarnings("error::streamrelabel.StreamWarning")
def test_the_snippet_streams_nutpies_own_draws_and_undoes_their_switching(service, with_pymc_model):
    trace = run_snippet("nutpie", service, with_pymc_model)["trace"]
    ended, stats = Ended(service, "default"), trace["sample_stats"]
    values = {name: trace["raw_posterior"][name] for name in ("w", "mu", "sigma", "size")}
    ended.assert_equals(values, stats["logp"], stats["diverging"])
    assert_is_as_published(trace, ended)
    warmup = [draw.values["mu"] for draw in ended.of_chain(3, warmup=True)]
    np.testing.assert_array_equal(warmup, trace["warmup_posterior"]["mu"][3])
    ended.assert_switching_is_undone()


def test_the_result_is_unchanged_and_unsaved_warm_up_is_not_sent(sample, slow_normal, service, run):
    import nutpie

    settings = {"draws": 300, "chains": 2, "cores": 1, "save_warmup": False}
    trace = sample(**settings)
    own = nutpie.sample(slow_normal, tune=100, seed=1, progress_bar=False, **settings)
    assert trace["posterior"].equals(own["posterior"])
    ended, diverging = Ended(service, run), trace["sample_stats"]["diverging"].values
    assert diverging.any()
    ended.assert_equals(trace["posterior"].data_vars, diverging=diverging)
    assert len(ended.draws) == 600


def test_a_stop_keeps_the_draws_so_far_and_ends_chains_that_never_began(sample, service, run):
    with stopped_once_seen(service, run, lambda draw: not draw.warmup):
        trace = sample(draws=500_000, chains=3, cores=1)
    assert 0 < trace["posterior"].sizes["draw"] < 500_000
    assert_streamed_without_padding(trace, Ended(service, run))


def test_ctrl_c_returns_the_draws_so_far_and_ends_the_run(sample, service, run):
    def interrupt():
        with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
            next(draw for draw in subscriber.draws() if not draw.warmup)
        signal.raise_signal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        trace = sample(draws=500_000, chains=2, cores=2)
    assert 0 < trace["posterior"].sizes["draw"] < 500_000
    assert_streamed_without_padding(trace, Ended(service, run))


@pytest.mark.parametrize("setting", [{"blocking": False}, {"return_raw_trace": True}])
def test_settings_that_hide_the_trace_are_refused(sample, setting):
    with pytest.raises(sr.InputError, match=f"leave {next(iter(setting))} out"):
        sample(**setting)
