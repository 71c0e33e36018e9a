import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.diagnostics.checks.signs import changing_sign

SHAPE = (4, 600)


def factors(seed, k, spell=1):
    """Return a generator, each draw's signs, and loadings that have those signs."""
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], (4, 600 // spell, k)).repeat(spell, axis=1)
    return rng, signs, rng.normal(rng.normal(size=(8, k)), 0.05, (*SHAPE, 8, k)) * signs[:, :, None]


@pytest.mark.parametrize(("k", "spell", "mean"), [(2, 1, 0.5), (2, 40, -0.5), (3, 1, 0.1)])
def test_a_correlation_that_is_left_behind_by_its_factors_signs_is_not_converged(k, spell, mean):
    rng, signs, loadings = factors(0, k, spell)
    rho = rng.normal(mean, 0.1, SHAPE) * signs[..., 0] * signs[..., 1]
    report = sr.diagnose({"L": loadings, "rho": rho}, "L[:,k]", signed="L")
    assert report["verdict"] == "check-labels"
    assert "rho changes sign with the components" in report["reason"]


def test_the_advice_to_make_it_a_matrix_mends_it():
    rng, signs, loadings = factors(0, 2)
    rho = rng.normal(0.5, 0.1, SHAPE) * signs.prod(axis=2)
    draws = {"L": loadings, "R": np.where(np.eye(2), 1, rho[..., None, None])}
    result = sr.relabel(draws, ["L[:,k]", "R[k,k]"], signed=["L", "R"])
    assert sr.diagnose(result)["verdict"] == "converged"
    assert abs(result["R"][..., 0, 1].mean()) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("spell", [1, 5, 40, 200, 600])
def test_values_that_owe_nothing_to_the_signs_are_not_named(spell):
    rng, signs, _ = factors(spell, 4, spell)
    noise = rng.normal(size=(3, 2400, 100))
    kinds = [noise[0], noise[1].cumsum(axis=0), np.exp(noise[2]), np.zeros((2400, 1))]
    assert changing_sign(dict(enumerate(np.hstack(kinds).T)), signs.reshape(-1, 4)) == []


@pytest.mark.parametrize(("turns", "verdict"), [(True, "check-labels"), (False, "converged")])
def test_a_slope_that_is_left_behind_by_a_rotation_is_not_converged(turns, verdict):
    rng, signs, loadings = factors(1, 2)
    rotations = np.linalg.qr(rng.normal(size=(*SHAPE, 2, 2)))[0]
    slopes = rng.normal([1, 0.5], 0.05, (*SHAPE, 2))[:, :, None]
    slope = ((slopes * signs[:, :, None]) @ rotations if turns else slopes)[:, :, 0, 0]
    draws = {"L": loadings @ rotations, "slope": slope}
    assert sr.diagnose(draws, "L[:,k]", signed="L", rotate=True)["verdict"] == verdict
