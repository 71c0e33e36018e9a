import pickle

import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from tests.formats import layouts

RAW, TRUTH = layouts.posterior()
pytestmark = pytest.mark.filterwarnings("error::streamrelabel.StreamWarning")


@pytest.mark.parametrize("components", [None, ["mu[k]", "b[k,:]"]])
@pytest.mark.parametrize("chains", [slice(None), 0])
def test_a_mapping_comes_back_relabelled_and_the_input_is_untouched(components, chains):
    given = {name: array[chains].copy() for name, array in RAW.items()} | {"note": "run 1"}
    result = sr.relabel(given, components, sort="mu")
    np.testing.assert_equal(
        result, {name: array[chains] for name, array in TRUTH.items()} | {"note": "run 1"}
    )
    np.testing.assert_equal(given["mu"], RAW["mu"][chains])


@pytest.mark.parametrize(("components", "name"), [(None, "x"), ("mu[k]", "mu")])
def test_a_bare_array_keeps_its_shape_and_type(components, name):
    result = sr.relabel(RAW["mu"].astype("f4"), components, sort=name)
    np.testing.assert_array_equal(result, TRUTH["mu"].astype("f4"), strict=True)


def test_a_pattern_tells_the_leading_axes_where_the_lengths_would_mislead():
    wide = np.tile(RAW["mu"][0, :30, None], (1, 50, 1))
    np.testing.assert_equal(sr.relabel(wide, "q[:,k]", sort="q")[:, 7], TRUTH["mu"][0, :30])


def test_bare_labels_need_no_options():
    z = (RAW["mu"][0].argsort(axis=1) + 1)[:, np.arange(60) % 3]
    result = sr.relabel(z)
    assert (result == result[0]).all()
    assert set(result[0]) == {1, 2, 3}


def test_a_data_frame_of_chains_that_take_turns_is_relabelled_and_judged():
    def frame(values):
        columns = {f"mu{k}": values["mu"][..., k].T.ravel() for k in range(3)}
        return pd.DataFrame({"chain": ["b", "a"] * 40, **columns})

    pd.testing.assert_frame_equal(sr.relabel(frame(RAW), "mu{k}", sort="mu{k}"), frame(TRUTH))
    assert [chain["draws"] for chain in sr.diagnose(frame(RAW))["chains"]] == [40, 40]


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({}, "has no draws"),
        ({"mu": [[1, 2], [3]]}, "not a rectangular array"),
        (np.array(["a", "b"]), "has no draws"),
    ],
)
def test_what_is_not_draws_is_refused(draws, message):
    with pytest.raises(sr.InputError, match=message):
        sr.relabel(draws)


def two_sets():
    """Once relabelled, nothing in these draws shows that `lam` has its own labels, or that `b` has none."""
    rng = np.random.default_rng(5)
    mu, lam = (
        rng.permuted(rng.normal(means, 0.1, (2, 600, 3)), axis=2) for means in ([4, 0, -3], [5, 9, 20])
    )
    return {
        "mu": mu,
        "lam": lam,
        "b": rng.normal([1, 2, 3], 0.1, mu.shape),
        "ratio": lam[..., 0] / lam[..., 1],
    }


def as_frame(values):
    columns = {f"mu{k}": values["mu"][..., k].ravel() for k in range(3)}
    return pd.DataFrame({"chain": np.repeat([1, 2], 600), **columns})


@pytest.mark.parametrize(
    ("form", "components"), [(dict, None), (lambda each: each["mu"], "mu[k]"), (as_frame, "mu{k}")]
)
def test_a_result_of_arrays_gets_the_report_of_its_raw_draws(form, components):
    raw = form(two_sets())
    ours, theirs = sr.diagnose(sr.relabel(raw, components)), sr.diagnose(raw, components)
    assert ours["verdict"] == "converged"
    np.testing.assert_equal(ours["variables"], theirs["variables"])
    assert ours["chains"][0]["switch_rate"] > 0.5


def test_sorting_a_result_of_arrays_moves_only_what_its_options_did():
    raw = two_sets()
    result = sr.relabel(sr.relabel(sr.relabel(raw), sort="-mu"), sort="mu")
    np.testing.assert_array_equal(result["mu"], np.sort(raw["mu"]))
    np.testing.assert_array_equal(result["b"], raw["b"])
    assert result["lam"].std(axis=(0, 1)).max() < 0.2


def test_a_result_that_was_changed_or_pickled_is_taken_for_raw_draws():
    result = sr.relabel({"mu": two_sets()["mu"]})
    result["twice"] = 2 * result["mu"].sum(axis=2)
    assert sr.diagnose(result)["chains"][0]["switch_rate"] > 0.5
    assert type(pickle.loads(pickle.dumps(result))) is dict
    result["mu"][0] = result["mu"][0, ::-1]
    assert sr.diagnose(result)["chains"][0]["switch_rate"] == 0


def test_relabel_names_a_variable_that_it_had_to_leave_as_sampled(capsys):
    sr.relabel(two_sets())
    assert "ratio depends on the sampler's labels" in capsys.readouterr().err
