"""The report and the audit for several label sets, implied values, signs and rotations."""

import numpy as np
import pytest

from streamrelabel.draws import Chunk, sampler_columns
from tests.diagnostics.oracle import arviz_figures
from tests.diagnostics.runs import Run, by_name, known_kind, noise, run_of, run_of_draws, shuffles
from tests.layout.test_symmetry import MODELS


def report_after(draws, options, **parts):
    """Return the report on one chain of draws, had a method chosen these parts and changed nothing else."""
    run, count = Run(draws, **options), len(next(iter(draws.values())))
    layout = run.engine.layout
    choice = layout.identity(count)
    transform = layout.transform_of(layout.parts(choice) | parts)
    choice = choice._replace(permutation=parts.get("permutation", choice.permutation), transform=transform)
    run.monitor.update(Chunk(0, 0, draws, *sampler_columns(count, None, False, False)), choice)
    return run.report()


def sometimes_exchanged(rng, count, k):
    return np.where(rng.random((count, 1)) < 0.1, [1, 0, *range(2, k)], range(k))


def factors(rng, count, rows=9, k=3):
    return (
        np.eye(k)[np.arange(rows) % k] * rng.uniform(0.6, 0.9, (rows, 1)) + noise(rng, (count, rows, k)) / 20
    )


def assert_describes_the_published_draws(run):
    rows = by_name(run.report())
    for name, variable in run.engine.layout.schema.items():
        published = np.array(run.published(name), float).reshape(4, -1, variable.size)
        for scalar, draws in zip(variable.scalar_names(), np.moveaxis(published, 2, 0), strict=True):
            if scalar in rows and draws.std():
                expected = draws.mean(), arviz_figures(draws)["rhat"]
                assert (rows[scalar]["mean"], rows[scalar]["rhat"]) == pytest.approx(expected), scalar


@pytest.mark.slow
def test_both_sets_of_latent_blocks_are_reported():
    draws, options, _ = known_kind("latent_blocks")
    run = run_of_draws(draws, options)
    report = run.report()
    assert (report["verdict"], report["k"], report["occupied"]) == ("converged", 3, {"3": 1})
    assert report["label_sets"].keys() == {"l"}
    assert (
        report["label_sets"]["l"].items()
        >= {"k": 4, "ambiguous": [], "spare": [], "occupied": {"4": 1}}.items()
    )
    assert_describes_the_published_draws(run)
    v = np.concatenate(run.published("v"))
    np.testing.assert_allclose(run.monitor.classification()["v"], np.eye(4)[v].mean(axis=0))


@pytest.mark.parametrize("wrong", ["k", "l", "kl"])
def test_each_label_set_is_audited_by_the_cells_that_join_them(rng, wrong):
    draws = {"alpha": rng.random((3, 4)) + noise(rng, (1000, 3, 4)) / 50}
    parts = {"k": ("permutation", 3), "l": ("permutation_l", 4)}
    chosen = {parts[letter][0]: sometimes_exchanged(rng, 1000, parts[letter][1]) for letter in wrong}
    report = report_after(draws, {"components": "alpha[k,l]"}, **chosen)
    assert report["verdict"] == "check-labels"
    assert any(f"components 0 and 1 of the set {letter}" in report["reason"] for letter in wrong)
    assert report_after(draws, {"components": "alpha[k,l]"})["verdict"] == "converged"


@pytest.mark.parametrize(
    ("option", "components"),
    [
        ({"complement": "x"}, [0, 1]),
        ({"logits": "x[k]"}, [1, 2]),
        ({"logits": "x[k]", "baseline": "last"}, [0, 1]),
    ],
)
def test_implied_values_are_described_and_audited(rng, option, components):
    w = rng.dirichlet([600, 300, 100], 1000)
    stored = w[:, components] / (1 if "complement" in option else np.delete(w, components, axis=1))
    draws = {"mu": noise(rng, (1000, 3)), "x": stored if "complement" in option else np.log(stored)}
    right = report_after(draws, option)
    assert (right["verdict"], right["ambiguous"]) == ("converged", [])
    assert [row["component"] for row in right["variables"] if row["variable"] == "x"] == components
    assert (
        report_after(draws, option, permutation=sometimes_exchanged(rng, 1000, 3))["verdict"]
        == "check-labels"
    )


@pytest.mark.parametrize("k", [1, 3])
def test_wrong_signs_are_audited(rng, k):
    draws, options = {"L": factors(rng, 1000, k=k)}, {"components": "L[:,k]", "signed": "L"}
    assert report_after(draws, options)["verdict"] == "converged"
    sign = np.where((rng.random((1000, 1)) < 0.1) & (np.arange(k) == k - 1), -1, 1)
    assert f"the other sign for component {k - 1}" in report_after(draws, options, sign=sign)["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("every_draw", [False, True])
def test_signs_that_switch_get_their_option_suggested_which_mends_them(rng, every_draw):
    loadings = factors(rng, 2000).reshape(4, 500, 9, 3)
    signs = (
        rng.choice([-1, 1], (4, 500, 1, 3)) if every_draw else np.where(np.eye(4, 3), -1, 1)[:, None, None]
    )
    draws = {"L": loadings * signs, "psi": noise(rng, (4, 500, 9))}
    report = run_of_draws(draws, {"components": "L[:,k]"}).report()
    assert report["verdict"] != "converged"
    assert report["reason"].endswith("add --signed L.")
    assert run_of_draws(draws, {"components": "L[:,k]"}, signed="L").report()["verdict"] == "converged"


def test_means_on_either_side_of_zero_get_no_sign_suggested(rng):
    mu = np.array([[-5, 5], [5, -5]])[shuffles(rng, 2000, 2)] + noise(rng, (2000, 2, 2)) / 5
    options = {"components": ["w[k]", "mu[k,:]"], "method": "order", "match": "w"}
    assert "--signed" not in run_of([{"w": noise(rng, (2000, 2)), "mu": mu}], **options).report()["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["factors_q3", "factors_q4_overfitted"])
def test_a_spherical_prior_needs_rotate_and_its_product_needs_nothing(name):
    draws, options, _ = known_kind(name)
    unrotated = run_of_draws(draws, options, rotate=False).report()
    assert "add --rotate. R-hat of LL'" in unrotated["reason"]
    run = run_of_draws(draws, options, max_rhat=1.05, min_ess=100)
    assert run.report()["verdict"] == "converged"
    assert_describes_the_published_draws(run)
    product = (draws["L"] @ draws["L"].mT)[:, :, 2, 7]
    for report in (unrotated, run.report()):
        assert by_name(report)["LL'[2,7]"]["rhat"] == pytest.approx(arviz_figures(product)["rhat"])


def test_the_product_of_many_loadings_is_sampled_under_its_true_indices(rng):
    loadings = factors(rng, 50, rows=240)
    rows = by_name(report_after({"L": loadings}, {"components": "L[:,k]", "signed": "L"}))
    assert rows["LL'[20,220]"]["mean"] == pytest.approx((loadings @ loadings.mT)[:, 20, 220].mean())


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [4, 60])
def test_every_symmetry_gets_a_report_on_its_published_draws(rng, name, count):
    example, options, _ = MODELS[name][0](rng, 4)
    draws = {each: array[rng.integers(len(array), size=(4, count))] for each, array in example.items()}
    run = run_of_draws(draws, {"components": ()} | options)
    rows = by_name(run.report())
    for variable in run.engine.layout.schema.values():
        means = np.nanmean(np.concatenate(run.published(variable.name)), axis=0).ravel()
        if variable.name not in run.engine.layout.labels:
            assert [rows[each]["mean"] for each in variable.scalar_names()] == pytest.approx(means)


def test_an_angle_that_wraps_around_gets_no_sign_suggested(rng):
    angles = np.angle(np.exp(1j * (np.array([np.pi, -1, 1]) + noise(rng, (2000, 3)) / 10)))
    assert report_after({"mu": angles}, {})["reason"].endswith("add --angles mu.")
    assert report_after({"mu": angles}, {"angles": "mu"})["verdict"] == "converged"
