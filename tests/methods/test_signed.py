import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import streamrelabel as sr
from streamrelabel.layout.varimax import varimax


@pytest.mark.parametrize("name", ["factors_q3", "factors_q4_overfitted"])
def test_live_loadings_vary_as_little_as_factor_switchings(reference, name):
    draws = dict(np.load(reference / "kinds" / f"{name}.npz"))
    relabeller = sr.Relabeller(["L[:,k]", "F[:,k]"], signed=["L", "F"], rotate=True)
    blocks = [relabeller.update_many({"L": draws["L"][c], "F": draws["F"][c]}, c).values for c in range(4)]
    loadings, scores = (np.array([block[each] for block in blocks]) for each in "LF")
    assert loadings.var(axis=(0, 1)).sum() <= 1.01 * draws["true_spread"]
    np.testing.assert_allclose(scores @ loadings.mT, draws["F"].astype(float) @ draws["L"].mT, atol=1e-5)


@pytest.mark.parametrize("k", [1, 3])
def test_signs_and_order_are_recovered_whatever_the_units(k):
    rng = np.random.default_rng(k)
    pattern = np.vstack([np.zeros(k), np.repeat(np.eye(k), 3, axis=0)])
    true = rng.normal(pattern, 0.1, (400, *pattern.shape)) * np.r_[1e4, np.ones(3 * k)][:, None]
    order, signs = rng.random((400, 1, k)).argsort(), rng.choice([-1, 1], (400, 1, k))
    order[0], signs[0] = np.arange(k), 1
    block = sr.Relabeller("L[:,k]", signed="L").update_many({"L": np.take_along_axis(true, order, 2) * signs})
    np.testing.assert_array_equal(block.values["L"], true)


def test_varimax_finds_the_best_angle():
    loadings = np.random.default_rng(0).normal(size=(7, 2))

    def loss(rotation):
        return -((loadings @ rotation) ** 2).var(axis=0).sum()

    def turn(angle):
        return [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]

    best = min(minimize_scalar(lambda a: loss(turn(a)), bounds=(low, low + 1)).fun for low in (0, 0.8))
    assert loss(varimax(loadings[None])[0]) == pytest.approx(best)
