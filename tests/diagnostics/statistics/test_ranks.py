import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamrelabel.diagnostics.statistics.ranks import sort


def assert_sorts(series):
    with np.errstate(all="ignore"):
        values, draws = sort(series)
    np.testing.assert_array_equal(values, np.sort(series))
    np.testing.assert_array_equal(np.take_along_axis(series, draws, axis=1), values)
    assert (np.sort(draws) == np.arange(series.shape[1])).all()


@given(arrays(float, st.tuples(st.integers(1, 3), st.integers(1, 200)), elements=st.floats(allow_nan=False)))
def test_any_floats_are_sorted_as_numpy_sorts_them(series):
    assert_sorts(series)


@pytest.mark.parametrize("last", [0, 1e3, 1e12, np.inf])
def test_draws_that_single_precision_cannot_tell_apart_are_sorted(rng, last):
    assert_sorts(np.append(rng.normal(size=20_000), last)[None])
