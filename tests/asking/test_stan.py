"""Real CmdStan, with one model. tests/workflows/live/test_cmdstan.py has one with no log_lik."""

import numpy as np
import pytest

import streamrelabel as sr
from tests.asking import stan_models
from tests.asking.densities import MEANS, flat, mixed, normal

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("error:.*NOT relabelled")]


def test_generated_quantities_follow_the_labels_and_a_mirrored_mode_is_named(monkeypatch, tmp_path):
    """One test, so that two workers do not compile the model at once."""
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    model, arguments = stan_models.mixture(np.random.default_rng(0))
    data = arguments["data"]
    assert sr.symmetries(model, data=data) == stan_models.MIXTURE
    starts = [{"mu": np.roll(MEANS, chain), "w": np.full(3, 1 / 3), "tau": np.ones(3)} for chain in range(3)]
    settings = {"chains": 3, "inits": starts, "seed": 1, "iter_warmup": 150, "iter_sampling": 150}
    result = sr.live(model.sample, sort="mu")(data, output_dir=tmp_path, show_progress=False, **settings)
    report, draws = sr.diagnose(result), flat(result)
    assert report["symmetry"] == "verified"
    assert "as sampled: y_rep" in " ".join(report["warnings"])
    w, mu, sigma = (draws[name] for name in ("w", "mu", "sigma"))
    np.testing.assert_allclose(draws["gap"], abs(mu[:, 1] - mu[:, 0]) / sigma[:, 0], rtol=1e-4)
    assert np.mean(draws["z"] - 1 == normal(data["y"][:, None], MEANS).argmax(axis=1)) > 0.97
    saved = (result["log_likelihood"] if "log_likelihood" in result else result["posterior"])["log_lik"]
    again = mixed(data["y"], w[-1], mu[-1], sigma[-1]) - np.log(2 * np.pi) / 2
    np.testing.assert_allclose(saved[-1, -1], again, atol=1e-3)

    named = data | {"prior_mean": MEANS, "prior_sd": 1}
    report = sr.diagnose(result["raw_posterior"].to_dataset(), model=model, data=named)
    assert report["reason"].startswith("Chains 2 and 3 are in a minor mode")
