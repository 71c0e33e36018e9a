"""Real PyMC. .ci/run runs this file under PyMC 5 and again under PyMC 6."""

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.asking.model import Model
from tests.asking.cases import answer, ask, expected
from tests.asking.densities import flat
from tests.manual import block_with

pm, pytensor = pytest.importorskip("pymc"), pytest.importorskip("pytensor")
from tests.asking import pymc_models  # noqa: E402

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("error:.*NOT relabelled")]
QUIET = {"chains": 2, "cores": 1, "tune": 50, "progressbar": False, "compute_convergence_checks": False}
IN_CI = [
    "galaxies_in_km",
    "explicit_labels",
    "cholesky_in_a_loop",
    "stick_breaking",
    "ordered_means",
    "factors",
]


@pytest.mark.parametrize("name", [*IN_CI, "regressions_on_year", "groups_without_data"])
def test_the_options_are_the_authors_own(name):
    assert answer(ask(pymc_models.CASES[name], 0)) == expected(pymc_models.CASES[name])


def test_asking_leaves_pytensors_settings_as_they_were():
    before = pytensor.config.cxx, pytensor.config.mode
    assert sr.symmetries(pymc_models.noncentred(np.random.default_rng(0))) == {
        "components": ["w[k]", "raw[k]"]
    }
    assert (pytensor.config.cxx, pytensor.config.mode) == before


def test_the_manuals_example_prints_what_it_shows(capsys):
    names = {"np": np, "pm": pm, "sr": sr, "y": np.random.default_rng(0).normal(size=30)}
    exec(block_with("docs/asking.md", "python", "sr.symmetries"), names)
    assert capsys.readouterr().out == block_with("docs/asking.md", "text", "components=")


@pytest.fixture
def uncompiled():
    """Compiling would take several times as long as these few draws do."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.mark.usefixtures("uncompiled")
def test_live_verifies_and_recomputes_and_changes_nothing_of_the_samplers(monkeypatch, capsys):
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    model = pymc_models.two_scalars(np.random.default_rng(0))
    starts = [{"mu1": np.array(side), "mu2": np.array(-side), "sd": np.array(0.7)} for side in (2.0, -2.0)]
    settings, transforms = QUIET | {"initvals": starts, "random_seed": 1}, dict(model.rvs_to_transforms)
    with model:
        unasked = pm.sample(60, step=pm.Metropolis(), **settings)
        result = sr.live(pm.sample, sort="mu")(60, step=pm.Metropolis(), **settings)
    said = capsys.readouterr().err
    assert "symmetry verified" in said
    assert "later ones show" not in said
    np.testing.assert_array_equal(result["raw_posterior"]["mu1"], unasked["posterior"]["mu1"])
    assert model.rvs_to_transforms == transforms
    draws = flat(result)
    assert (draws["mu2"] > draws["mu1"]).all()
    np.testing.assert_allclose(draws["gap"], (draws["mu2"] - draws["mu1"]) / draws["sd"])

    raw = result.copy()
    raw["posterior"] = result["raw_posterior"]
    before, after = (
        pm.compute_log_likelihood(each, model=model, extend_inferencedata=False, progressbar=False)["y"]
        for each in (raw, result)
    )
    np.testing.assert_allclose(after, before, atol=1e-10)


def test_a_gated_mixtures_probabilities_have_its_gates():
    from scipy.special import softmax

    rng = np.random.default_rng(0)
    x, y, draws = *rng.normal(size=(2, 30)), {"slope": rng.normal(size=5), "mu": rng.normal(size=(5, 2))}
    with pm.Model() as model:
        p = pm.math.sigmoid(pm.Normal("slope") * x)
        pm.NormalMixture("y", pm.math.stack([1 - p, p], axis=1), pm.Normal("mu", shape=2), 1, observed=y)
    logits = np.outer(draws["slope"], x)[..., None] * [0, 1]
    right = softmax(logits - np.square(y[:, None] - draws["mu"][:, None]) / 2, axis=2)
    np.testing.assert_allclose(Model(model).probabilities(draws), right)
