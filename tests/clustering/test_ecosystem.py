"""Results from Stan and NumPyro are what ArviZ expects."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import streamrelabel as sr
from streamrelabel.formats.write.output import Output
from streamrelabel.workflows.live.cmdstan import _tree_of_files
from streamrelabel.workflows.live.for_arviz import move_log_likelihood, restore_integers
from streamrelabel.workflows.offline.files import relabel_files
from tests.clustering.fits import mixture, observations, probabilities

Y, _ = observations([-5, 5], [10, 20])
OPTIONS = {"components": ["w[k]", "mu[k]", "sigma[k]"], "labels": "z"}


def log_likelihood(posterior):
    w, mu, sigma = (posterior[name].values[:, :, None] for name in ("w", "mu", "sigma"))
    return np.log((w * norm.pdf(Y[:, None], mu, sigma)).sum(axis=3))


@pytest.fixture
def stan_files(tmp_path):
    posterior = mixture([-5, 5], [1, 2], Y)["posterior"].to_dataset()
    values = {name: each.values + (name == "z") for name, each in posterior.items()}
    values["log_lik"] = log_likelihood(posterior)
    names = [f"{name}.{at + 1}" for name, each in values.items() for at in range(each.shape[2])]
    for chain, own_id in enumerate((3, 7)):
        table = np.hstack(
            [values["log_lik"][chain].sum(axis=1, keepdims=True), *(v[chain] for v in values.values())]
        )
        header = f"# stan_version_major = 2\n# id = {own_id}\nlp__,{','.join(names)}"
        np.savetxt(tmp_path / f"fit_{own_id}.csv", table, "%.12g", ",", header=header, comments="")
    return sorted(tmp_path.glob("fit_*.csv"))


def as_a_file(paths):
    relabel_files(paths, OPTIONS, Output(out := paths[0].with_name("out.nc")))
    return xr.open_datatree(out, engine="h5netcdf").load()


def as_live_does(paths):
    tree = sr.relabel(_tree_of_files(paths), **OPTIONS)
    move_log_likelihood(tree)
    restore_integers(tree)
    return tree


@pytest.mark.slow
@pytest.mark.parametrize("result", [as_a_file, as_live_does])
def test_stans_log_likelihood_integers_and_chain_ids_are_where_arviz_looks(stan_files, result):
    tree = result(stan_files)
    posterior = tree["posterior"]
    assert ("log_lik" in posterior, posterior["z"].dtype.kind, posterior["mu"].dtype.kind) == (
        False,
        "i",
        "f",
    )
    assert posterior["chain"].values.tolist() == tree["log_likelihood"]["chain"].values.tolist() == [3, 7]
    np.testing.assert_allclose(tree["log_likelihood"]["log_lik"], log_likelihood(posterior), rtol=1e-8)
    assert sr.diagnose(tree).components().index.tolist() == [1, 2]


def test_a_log_lik_that_an_option_names_stays_in_the_posterior(stan_files):
    relabel_files(
        stan_files, OPTIONS | {"monitor": "log_lik"}, Output(out := stan_files[0].with_name("out.nc"))
    )
    report = relabel_files([out], {})
    assert {scalar["variable"] for scalar in report["variables"] if scalar["monitored"]} == {"log_lik"}


@pytest.mark.integration
def test_loo_and_clusters_work_on_a_result_from_numpyro(monkeypatch):
    import arviz
    import jax
    import numpyro
    import numpyro.distributions as dist

    def model(y):
        w = numpyro.sample("w", dist.Dirichlet(np.ones(2)))
        mu = numpyro.sample("mu", dist.Normal(0, 10).expand([2]))
        sigma = numpyro.sample("sigma", dist.LogNormal(0, 0.2).expand([2]))
        both = dist.MixtureSameFamily(dist.Categorical(w), dist.Normal(mu, sigma))
        numpyro.sample("y", both, obs=y)

    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=150, num_samples=200, progress_bar=False)
    tree = sr.live(mcmc.run, components=OPTIONS["components"])(jax.random.key(0), Y)
    np.testing.assert_allclose(tree["log_likelihood"]["y"], log_likelihood(tree["posterior"]), atol=1e-3)
    draws = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
    assert arviz.loo(draws).n_data_points == len(Y)
    np.testing.assert_array_equal(tree["observed_data"]["y"], Y)
    expected = probabilities(tree["posterior"], Y).mean(axis=(0, 1))
    np.testing.assert_allclose(sr.clusters(tree)["probability"], expected, atol=1e-4)
    np.testing.assert_allclose(sr.clusters(tree.copy(), model=mcmc)["probability"], expected, atol=1e-4)
