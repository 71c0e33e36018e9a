import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamrelabel import Relabeller

DRAW = {"w": [0.2, 0.5, 0.3], "mu": [9.0, 4.0, 1.0]}


def test_it_gives_the_permutations_of_label_switching(reference):
    folder = reference / "posteriors"
    with (
        np.load(folder / "galaxy_k6.npz") as draws,
        np.load(folder / "galaxy_k6_label_switching_1.8.npz") as answers,
    ):
        relabeller = Relabeller(["w[k]", "mu[k]", "var[k]"], method="order", match="mu")
        block = relabeller.update_many({name: draws[name][0] for name in ("w", "mu", "var")})
        np.testing.assert_array_equal(block.permutation, answers["aic"])
    assert not block.provisional.any()


@given(arrays(float, (4, 5, 2), elements=st.sampled_from([-1.7e308, -1.0, 0.0, 2.0, 1.7e308])))
def test_later_values_break_ties(theta):
    block = Relabeller("theta[k,:]", method="order").update_many({"theta": theta})
    np.testing.assert_array_equal(block.permutation, np.lexsort([theta[..., 1], theta[..., 0]]))
    assert ((block.margin >= 0) & (block.margin <= 1)).all()


@pytest.mark.parametrize(
    ("match", "expected"), [(None, [0, 2, 1]), ("mu", [2, 1, 0]), (["mu", "w"], [2, 1, 0])]
)
def test_the_first_matched_variable_decides(match, expected):
    draw = Relabeller(["w[k]", "mu[k]"], method="order", match=match).update(DRAW)
    assert draw.permutation.tolist() == expected


@pytest.mark.parametrize(("match", "theta"), [(["theta", "mu"], 0.25), (["mu", "theta"], 0.75)])
def test_a_complement_can_decide(match, theta):
    relabeller = Relabeller("mu[k]", complement="theta", method="order", match=match)
    assert relabeller.update({"mu": [1.0, 2.0], "theta": 0.75}).values["theta"] == theta


def test_the_margin_is_the_narrowest_gap_over_the_mean_gap():
    assert Relabeller("mu[k]", method="order").update({"mu": DRAW["mu"]}).margin == 3 / 4
