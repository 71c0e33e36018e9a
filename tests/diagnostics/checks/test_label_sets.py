"""With several label sets, an axis that switches with any of them must be declared to."""

import numpy as np
import pytest

import streamrelabel as sr

RIGHT = {"mu": "mu[k]", "lam": "lam[l]", "v": "v[l]", "B": "B[k,l]"}


def two_sets(seed):
    rng = np.random.default_rng(seed)
    rows, columns = (rng.random((4, 500, k)).argsort(axis=2) for k in (3, 2))
    return {
        "mu": rng.normal(np.array([-3, 0, 4])[rows], 0.1),
        "lam": rng.normal(np.array([1, 9])[columns], 0.1),
        "v": rng.gamma(np.array([30, 90])[columns]),
        "B": rng.normal(np.array([[0, 1], [3, 2], [4, 6]])[rows[..., None], columns[:, :, None]], 0.1),
        "shared": rng.normal([1, 2], 0.3, (4, 500, 2)),
    }


@pytest.mark.parametrize(("name", "pattern"), [("v", None), ("B", "B[k,:]"), ("B", "B[:,l]")])
def test_a_missing_axis_is_not_converged_and_the_advice_is_the_right_pattern(name, pattern):
    report = sr.diagnose(two_sets(0), list(filter(None, (RIGHT | {name: pattern}).values())))
    assert report["verdict"] == "check-labels"
    assert RIGHT[name] in report["reason"]


@pytest.mark.parametrize("seed", range(3))
def test_the_right_patterns_raise_no_alarm(seed):
    assert sr.diagnose(two_sets(seed), list(RIGHT.values()))["verdict"] == "converged"
