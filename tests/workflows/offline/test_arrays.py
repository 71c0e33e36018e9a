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
