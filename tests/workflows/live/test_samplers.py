"""What `live` returns for PyMC, nutpie and NumPyro."""

import functools
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamrelabel as sr
from tests.adapters.page import Ended
from tests.manual import block_with

pytestmark = [
    pytest.mark.integration,
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("error:.*NOT relabelled"),
    pytest.mark.timeout(900),
]

MEANS, SLOPES = np.array([-4.0, 0.0, 4.0]), np.array([0.5, -1.0, 2.0])
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


@pytest.fixture  # anew for each test, as predicting from a PyMC model can spoil it for sampling
def pymc_model():
    """A mixture of intercepts with three shared slopes, whose dimension happens to have length K."""
    import pymc as pm

    random = np.random.default_rng(1)
    x = random.normal(0, 0.2, (120, 3))
    y = random.normal(np.repeat(MEANS, [25, 40, 55]) + x @ SLOPES, 0.5)
    with pm.Model(coords={"cluster": ["a", "b", "c"], "covariate": ["p", "q", "r"]}) as model:
        w = pm.Dirichlet("w", np.ones(3), dims="cluster")
        mu = pm.Normal("mu", 0, 5, dims="cluster")
        beta = pm.Normal("beta", 0, 3, dims="covariate")
        pm.NormalMixture("y", w=w, mu=mu + (x @ beta)[:, None], sigma=0.5, observed=y)
    return model


@pytest.fixture
def pm(pymc_model):
    import pymc

    with pymc_model:
        yield pymc


def starts(chains):
    return {"chains": chains, "initvals": [{"mu": np.roll(MEANS, chain)} for chain in range(chains)]}


def assert_sorted(tree):
    np.testing.assert_allclose(tree["posterior"]["mu"].mean("draw") - MEANS, 0, atol=0.5)


def test_pymcs_result_keeps_everything_and_works_with_arviz_and_pymc(pm):
    import arviz as az

    settings = {"tune": 300, "cores": 2, "discard_tuned_samples": False, **starts(2), **QUIET}
    idata = sr.live(pm.sample, sort="mu")(500, mp_ctx="spawn", **settings)
    own = pm.sample(500, **settings)
    assert_sorted(idata)
    assert az.rhat(idata)["mu"].max() < 1.02 < 1.5 < az.rhat(own)["mu"].max()
    assert type(idata) is type(own)
    assert idata["posterior"].attrs.keys() >= own["posterior"].attrs.keys()
    for group, name in (("posterior", "beta"), ("observed_data", "y"), ("sample_stats", "lp")):
        assert idata[group][name].equals(own[group][name])
    assert idata["raw_posterior"]["mu"].equals(own["posterior"]["mu"])
    assert "mu[c]" in az.summary(idata).index
    predicted = pm.sample_posterior_predictive(idata, progressbar=False)["posterior_predictive"]["y"]
    assert predicted.shape == (2, 500, 120)
    assert sr.diagnose(idata)["max_rhat_raw"] > 1.5


def test_the_readmes_call_needs_no_options(pm):
    names = {"pm": pm, "seeded": {"tune": 300, **starts(4), **QUIET}}
    exec(block_with("README.md", "python", "pm.sample").replace("chains=4", "**seeded"), names)
    report = sr.diagnose(names["idata"])
    assert report["verdict"] == "converged"
    assert report["max_rhat_raw"] > 1.5


def test_one_ctrl_c_also_ends_the_pymc_chains_that_run_in_turn(pm, capsys):
    def interrupt(trace, draw):
        if (draw.chain, draw.draw_idx) == (0, 250):
            signal.raise_signal(signal.SIGINT)

    sample = sr.live(pm.sample, dim="cluster", sort="mu")
    idata = sample(500_000, tune=150, cores=1, callback=interrupt, **starts(2), **QUIET)
    assert idata["posterior"].sizes["draw"] == 101
    said = capsys.readouterr().err
    assert ("was interrupted" in said, "only 1 of the 2" in said) == (True, True)
    assert_sorted(idata)


def test_a_second_ctrl_c_while_pymc_gathers_its_draws_does_not_lose_them(pm, monkeypatch):
    def interrupt(trace, draw):
        if draw.draw_idx == 150:
            signal.raise_signal(signal.SIGINT)

    def gather(*args, own=pm.to_inference_data, **kwargs):
        pressed.append(signal.raise_signal(signal.SIGINT))
        return own(*args, **kwargs)

    pressed = []
    monkeypatch.setattr(pm, "to_inference_data", gather)
    try:
        idata = sr.live(pm.sample, dim="cluster", sort="mu")(
            10**5, tune=100, cores=1, callback=interrupt, **starts(1), **QUIET
        )
    except KeyboardInterrupt:
        pytest.fail("the draws were lost")
    assert pressed
    assert idata["posterior"].sizes["draw"] == 51
    assert_sorted(idata)


def test_a_call_for_no_inference_data_is_refused_before_sampling(pm):
    for sample, given in (
        (pm.sample, {"return_inferencedata": False}),
        (functools.partial(pm.sample, return_inferencedata=False), {}),
    ):
        with pytest.raises(sr.InputError, match="leave out return_inferencedata=False"):
            sr.live(sample)(10, callback=lambda **_: 1 / 0, cores=1, **given, **QUIET)


def test_two_calls_on_threads_keep_their_draws_apart_and_leave_pymc_as_it_was(service, run):
    import pymc as pm
    from pymc.sampling import mcmc

    before, both_have_begun = dict(vars(mcmc)), threading.Barrier(2, timeout=600)

    def fit(name):
        def meet(trace, draw):
            if draw.draw_idx == 0:
                both_have_begun.wait()

        with pm.Model():
            pm.Normal(name, MEANS, 0.1)
            sample = sr.live(pm.sample, service.address, f"{run}-{name}", components=f"{name}[k]")
            return sample(30, tune=20, chains=1, callback=meet, **QUIET)

    with ThreadPoolExecutor(2) as pool:
        results = dict(zip("ab", pool.map(fit, "ab"), strict=True))
    for name, idata in results.items():
        Ended(service, f"{run}-{name}").assert_equals(idata["raw_posterior"].data_vars)
    assert dict(vars(mcmc)) == before


def test_auto_stop_runs_pymcs_chains_at_once_and_ends_them(pm):
    sample = sr.live(pm.sample, dim="cluster", sort="mu", auto_stop=True, max_rhat=1.05, min_ess=100)
    idata = sample(500_000, tune=200, **starts(3), **QUIET)
    assert idata["posterior"].sizes["draw"] < 500_000
    assert_sorted(idata)


def test_a_pymc_step_that_hands_out_no_draws_is_relabelled_all_the_same(pm, capsys):
    step = pm.DEMetropolis(scaling=0.01)
    idata = sr.live(pm.sample, dim="cluster", sort="mu")(
        20, tune=0, cores=1, step=step, **starts(10), **QUIET
    )
    assert_sorted(idata)
    assert "no live view" in capsys.readouterr().err


def test_nutpies_padding_is_cut_off_after_auto_stop():
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(x):
        return -(x - MEANS) @ (x - MEANS) * 8, -16 * (x - MEANS)

    model = from_pyfunc(3, lambda: density, lambda *_: lambda x: {"mu": x}, [np.dtype(float)], [(3,)], ["mu"])
    sample = sr.live(nutpie.sample, components="mu[k]", auto_stop=True)
    trace = sample(model, draws=1_000_000, tune=100, chains=2, cores=2, seed=1, progress_bar=False)
    assert 100 < trace["posterior"].sizes["draw"] < 1_000_000
    assert np.isfinite(trace["posterior"]["mu"]).all()


def factor_mcmc(**settings):
    """Two factors behind six variables, with the scores integrated out. Any rotation fits alike."""
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    random = np.random.default_rng(2)
    y = random.normal(size=(150, 2)) @ random.normal(size=(2, 6)) + random.normal(0, 0.5, (150, 6))

    def model():
        with numpyro.plate("variable", 6, dim=-2), numpyro.plate("factor", 2):
            loadings = numpyro.sample("L", dist.Normal())
        covariance = loadings @ loadings.T + numpyro.sample("sd", dist.HalfNormal()) ** 2 * jnp.eye(6)
        numpyro.sample("y", dist.MultivariateNormal(0, covariance), obs=y)

    return numpyro.infer.MCMC(numpyro.infer.NUTS(model, max_tree_depth=4), num_warmup=200, **settings)


def test_a_numpyro_factor_model_converges_once_its_loadings_are_rotated():
    import jax

    mcmc = factor_mcmc(num_samples=1000, num_chains=4, chain_method="vectorized", progress_bar=False)
    tree = sr.live(mcmc.run, dim="factor", signed="L", rotate=True)(jax.random.key(0))
    report = sr.diagnose(tree)
    assert report["max_rhat_raw"] > 1.5
    assert report["verdict"] == "converged"
    raw, aligned = mcmc.get_samples(group_by_chain=True)["L"], tree["posterior"]["L"]
    assert aligned.dims == ("chain", "draw", "variable", "factor")
    np.testing.assert_allclose(aligned.values @ aligned.values.mT, raw @ raw.mT, atol=1e-4)


@pytest.mark.parametrize("progress_bar", [True, False], ids=["in Python's loop", "in a compiled loop"])
def test_ctrl_c_returns_numpyros_draws_so_far(progress_bar):
    import jax
    import numpyro

    def interrupt(step):
        if step == 150:
            signal.raise_signal(signal.SIGINT)

    class Interrupted(numpyro.infer.HMC):
        def sample(self, state, *arguments):
            jax.debug.callback(interrupt, state.i)
            return super().sample(state, *arguments)

    kernel = Interrupted(lambda: numpyro.sample("mu", numpyro.distributions.Normal(MEANS[::-1], 0.2)))
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=100, num_samples=100_000)
    mcmc.progress_bar = progress_bar  # which the constructor turns off under pytest-xdist
    tree = sr.live(mcmc.run, components="mu[k]", sort="mu")(jax.random.key(0))
    assert 40 < tree["posterior"].sizes["draw"] < 100_000
    assert_sorted(tree)
