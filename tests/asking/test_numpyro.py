import numpy as np
import pytest

import streamrelabel as sr
from tests.asking.cases import answer, ask, expected
from tests.asking.densities import flat

pytest.importorskip("numpyro")
from tests.asking import numpyro_models

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("error:.*NOT relabelled")]


@pytest.mark.parametrize(
    "name", ["enumerated", "hmm_with_square_emissions", "tensor", "sinusoids", "eight_schools"]
)
def test_the_options_are_the_authors_own(name):
    assert answer(ask(numpyro_models.CASES[name], 0)) == expected(numpyro_models.CASES[name])


def test_live_verifies_single_precision_draws_and_leaves_jax_in_single_precision(monkeypatch):
    import jax
    from numpyro.infer import MCMC, NUTS

    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    model, data = numpyro_models.same_family(np.random.default_rng(0))
    mcmc = MCMC(NUTS(model), num_warmup=150, num_samples=150, progress_bar=False)
    result = sr.live(mcmc.run, sort="-mu")(jax.random.key(0), **data)
    draws = flat(result)
    assert sr.diagnose(result)["symmetry"] == "verified"
    assert draws["mu"].dtype == jax.numpy.ones(1).dtype == np.float32
    np.testing.assert_allclose(draws["ratio"], draws["sigma"][:, 0] / draws["sigma"][:, 1], rtol=1e-5)
    report = sr.diagnose(result["raw_posterior"].to_dataset(), ["w[k]", "mu[k]"], model=mcmc)
    assert "sigma must move with the labels" in report["reason"]
