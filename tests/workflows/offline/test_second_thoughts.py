"""Finished draws get the labels that a live run would have had, unless clearly better ones are found."""

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from tests.diagnostics.runs import run_of_draws
from tests.kinds import generate, permute, wrong_share
from tests.methods.posteriors import relabel


def tree_of(draws):
    dims = {
        name: ("chain", "draw", *(f"{name}{n}" for n in range(each.ndim - 2))) for name, each in draws.items()
    }
    return xr.DataTree.from_dict(
        {"posterior": xr.Dataset({name: (dims[name], draws[name]) for name in draws})}
    )


@pytest.fixture(scope="module")
def curves():
    """Parallel curves, which only the thorough search straightens."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 300, 3, 2))
    x[..., 1] = 20 + 4 * np.sin(1.5 * x[..., 0]) + np.arange(3) + x[..., 1] / 15
    order = rng.permuted(np.tile(np.arange(3), (4, 300, 1)), axis=-1)
    return permute({"x": x}, ["x[k,:]"], order), order.argsort(-1)


@pytest.mark.slow
def test_a_clearly_better_labelling_is_used(curves):
    draws, truth = curves
    assert wrong_share(relabel(draws, "x[k,:]"), truth) > 0.2
    result = sr.relabel(tree_of(draws), "x[k,:]")
    assert wrong_share(result["permutations"]["permutation"].values, truth) < 0.01
    assert sr.diagnose(result)["verdict"] == sr.diagnose(tree_of(draws), "x[k,:]")["verdict"] == "converged"


@pytest.mark.slow
def test_refining_is_advised_where_it_helps(curves):
    draws, truth = curves
    report = run_of_draws(draws, {"components": "x[k,:]"}).report(ended=True)
    assert (report["verdict"], "--refine" in report["reason"]) == ("check-labels", True)
    result = sr.relabel(tree_of(draws), "x[k,:]", refine=True)
    assert wrong_share(result["permutations"]["permutation"].values, truth) < 0.01


def test_sound_labels_stay_as_a_live_run_would_have_them():
    draws, options, _ = generate("sinusoids", draws=200)
    result = sr.relabel(tree_of(draws), **options)
    np.testing.assert_array_equal(result["permutations"]["permutation"], relabel(draws, **options))
    assert result["permutations"]["provisional"].any()
