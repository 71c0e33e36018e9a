import subprocess
import sys
import time

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.numpyro import plate_naming, stream
from tests.adapters.page import Ended, assert_is_as_published, run_snippet, stop_once_seen
from tests.conftest import ROOT
from tests.running import DEADLINE

pytestmark = pytest.mark.integration


def model():
    """Its cliff makes some draws diverge."""
    import numpyro

    mu = numpyro.sample("mu", numpyro.distributions.LogNormal().expand([2]))
    numpyro.deterministic("total", mu.sum())
    numpyro.factor("cliff", -1e6 * (mu[0] > 8))


def make_mcmc(kernel=None, **settings):
    from numpyro.infer import HMC, MCMC

    kernel = kernel or HMC(model, num_steps=5, trajectory_length=None)
    return MCMC(kernel, **{"num_warmup": 20, "num_samples": 50, "progress_bar": False, **settings})


def key():
    import jax

    return jax.random.PRNGKey(1)


def assert_streamed(mcmc, ended):
    extra = mcmc.get_extra_fields(group_by_chain=True)
    logp = -extra["potential_energy"] if "potential_energy" in extra else None
    ended.assert_equals(mcmc.get_samples(group_by_chain=True), logp, extra["diverging"])


def test_the_snippet_streams_numpyros_own_draws_and_undoes_their_switching(service):
    names, ended = run_snippet("NumPyro", service), Ended(service, "default")
    assert_streamed(names["mcmc"], ended)
    assert_is_as_published(names["tree"], ended)
    assert ended.names == {"w", "mu", "sigma"}
    assert [len(ended.of_chain(chain, warmup=True)) for chain in range(4)] == [300] * 4
    ended.assert_switching_is_undone()


def test_a_rerun_of_thinned_chains_in_turn_is_streamed_and_gives_the_same_result(service, run):
    mcmc = make_mcmc(num_chains=2, chain_method="sequential", thinning=3)
    fields = {"extra_fields": ["potential_energy"]}
    mcmc.run(key(), **fields)
    own, kernel = mcmc.get_samples(), mcmc.sampler
    stream(mcmc.run, service.address, run, components="mu[k]")(key(), **fields)
    np.testing.assert_array_equal(mcmc.get_samples()["mu"], own["mu"])
    assert mcmc.sampler is kernel
    assert mcmc.get_extra_fields()["diverging"].any()
    assert_streamed(mcmc, Ended(service, run))


def test_a_run_after_warm_up_sends_no_warm_up_and_no_site_that_is_left_out(service, run):
    mcmc = make_mcmc()
    mcmc.warmup(key())
    stream(mcmc.run, service.address, run, components="mu[k]")(key(), extra_fields=["~z.total"])
    ended = Ended(service, run)
    assert_streamed(mcmc, ended)
    assert (ended.names, len(ended.draws)) == ({"mu"}, 50)


def test_parallel_chains_are_told_apart(service, run, tmp_path):
    script = f"""
import numpy, numpyro
numpyro.set_host_device_count(2)  # before JAX starts, hence a process of its own
from tests.adapters.test_numpyro import key, make_mcmc, stream
mcmc = make_mcmc(num_chains=2, chain_method="parallel")
stream(mcmc.run, {service.address!r}, {run!r}, components="mu[k]")(key())
assert mcmc.chain_method == "parallel"
numpy.savez({str(tmp_path / "own.npz")!r}, **mcmc.get_samples(group_by_chain=True))
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, timeout=2 * DEADLINE)
    with np.load(tmp_path / "own.npz") as own:
        Ended(service, run).assert_equals(own)


def test_draws_arrive_during_sampling_and_a_stop_brings_a_warning(service, run, recwarn):
    import jax
    from numpyro.infer import HMC

    def warned():
        return [each for each in recwarn if "cannot be stopped early" in str(each.message)]

    def pause(step):
        if step == 10:
            stop_once_seen(service, run)
        elif step > 10 and not warned():
            time.sleep(DEADLINE / 200)  # the remaining steps poll for the warning, until the deadline

    class Pausing(HMC):
        def sample(self, state, *arguments):
            jax.debug.callback(pause, state.i)
            return super().sample(state, *arguments)

    mcmc = make_mcmc(Pausing(model, num_steps=5, trajectory_length=None), num_samples=200)
    stream(mcmc.run, service.address, run, components="mu[k]")(key())
    assert len(warned()) == 1
    assert_streamed(mcmc, Ended(service, run))


def test_what_cannot_work_is_refused_before_sampling():
    from numpyro.infer import AIES

    with pytest.raises(sr.InputError, match="leave auto_stop out"):
        stream(make_mcmc().run, auto_stop=True)
    with pytest.raises(sr.InputError, match="AIES is an ensemble kernel"):
        stream(make_mcmc(AIES(model), num_chains=4, chain_method="vectorized").run)
    with pytest.raises(sr.InputError, match="share a random key"):
        stream(make_mcmc(num_chains=2, chain_method="sequential").run)(np.stack([key(), key()]))


def test_a_plate_names_the_axes_of_its_deterministic_sites():
    import numpyro

    def plated():
        with numpyro.plate("cluster", 3):
            raw = numpyro.sample("raw", numpyro.distributions.Normal().expand([3]).to_event(1))
            numpyro.deterministic("mu", 2 * raw)
            numpyro.deterministic("size", abs(raw).sum(axis=1))
            numpyro.deterministic("total", raw.sum())

    dims = plate_naming(make_mcmc(numpyro.infer.NUTS(plated)), (), {})["dims"]
    assert dims == {"raw": ["cluster", "raw_dim_1"], "mu": ["cluster", "mu_dim_1"], "size": ["cluster"]}
