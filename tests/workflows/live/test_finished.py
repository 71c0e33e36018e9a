import json
import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr

CENTRES = np.array([4.0, -4.0, 0.0])


@pytest.fixture(scope="module")
def raw():
    """Three chains in different labellings. `beta` has length K, but is shared."""
    random = np.random.default_rng(0)
    mu, w = random.normal(CENTRES, 0.2, (3, 600, 3)), random.dirichlet([20, 30, 50], (3, 600))
    for chain in range(3):
        mu[chain], w[chain] = np.roll(mu[chain], chain, axis=1), np.roll(w[chain], chain, axis=1)
    axes = ("chain", "draw", "cluster")
    beta = ("chain", "draw", "slope"), random.normal([1, 2, 3], 0.1, (3, 600, 3))
    coords = {"chain": range(3), "draw": range(600)}
    posterior = xr.Dataset({"w": (axes, w), "mu": (axes, mu), "beta": beta}, coords)
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.fixture(scope="module")
def relabelled(raw):
    return sr.relabel(raw, dim="cluster", sort="mu")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def column(report, key, variable="mu"):
    return [each[key] for each in report["variables"] if each["variable"] == variable]


def arviz_rhat(tree):
    return az.rhat(tree["posterior"].to_dataset())["mu"].values


@pytest.mark.slow
def test_raw_draws_are_relabelled_and_judged_and_the_inference_is_told(raw, relabelled):
    report = sr.diagnose(raw, sort="mu")
    assert report["verdict"] == "converged"
    np.testing.assert_allclose(column(report, "mean"), np.sort(CENTRES), atol=0.02)
    np.testing.assert_allclose(column(report, "mean", "beta"), [1, 2, 3], atol=0.02)
    np.testing.assert_allclose(column(report, "rhat"), arviz_rhat(relabelled))
    assert "mu[k]" in report["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("selection", [{}, {"draw": slice(100, None, 2), "chain": [0, 2]}])
def test_relabelled_draws_are_judged_as_they_stand_with_their_raw_rhat(raw, relabelled, selection):
    chosen = relabelled.copy()
    chosen["posterior"] = relabelled["posterior"].to_dataset().isel(selection)
    report = sr.diagnose(chosen)
    np.testing.assert_allclose(column(report, "mean"), chosen["posterior"]["mu"].mean(["chain", "draw"]))
    np.testing.assert_allclose(column(report, "rhat"), arviz_rhat(chosen))
    np.testing.assert_allclose(column(report, "rhat_raw"), arviz_rhat(raw.isel(selection)))


def test_a_bad_labelling_is_not_mended_before_it_is_judged(raw):
    assert sr.diagnose(sr.relabel(raw, "w[k]"))["verdict"] != "converged"


@pytest.mark.slow
def test_the_report_is_a_mapping_that_displays_and_survives_json_and_pickle(relabelled, tmp_path):
    report = sr.diagnose(relabelled, max_rhat=1.05)
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    for shown in (repr(report), report._repr_html_()):
        assert all(word in shown for word in ("converged", "mu[2]", "raw R-hat"))
    pickle.loads(pickle.dumps(report)).to_html(tmp_path / "report.html")
    assert "max_rhat=1.05" in (tmp_path / "report.html").read_text()


def test_the_figure_mixes_the_colours_before_and_parts_them_after(relabelled):
    before, after, _ = sr.plot(relabelled, variables="mu").axes

    def colours_by_band(axes):
        (dots,) = axes.collections
        heights, colours = dots.get_offsets()[:, 1], dots.get_facecolors()
        return [len(np.unique(colours[abs(heights - centre) < 2], axis=0)) for centre in CENTRES]

    assert (colours_by_band(before), colours_by_band(after)) == ([3, 3, 3], [1, 1, 1])


def test_the_figure_has_a_row_for_each_variable_that_carries_a_label(relabelled):
    assert [axes.get_ylabel() for axes in sr.plot(relabelled).axes[::3]] == ["mu[k]", "w[k]"]
    with pytest.raises(sr.InputError, match="did you mean 'beta'"):
        sr.plot(relabelled, variables=["mu", "bet"])


def test_what_is_no_posterior_is_refused():
    with pytest.raises(sr.InputError, match="has no posterior"):
        sr.diagnose([1.0, 2.0])


def test_a_samplers_unconstrained_variables_are_neither_inferred_nor_judged(raw):
    posterior = raw["posterior"].to_dataset()
    logs = np.log(posterior["w"].values)
    posterior["w_simplex__"] = ("chain", "draw", "free"), (logs - logs.mean(2, keepdims=True))[..., :2]
    report = sr.diagnose(xr.DataTree.from_dict({"posterior": posterior}))
    assert report["verdict"] == "converged"
    assert "w_simplex__" not in str(report["warnings"])
    assert column(report, "monitored", "w_simplex__") == [False, False]
