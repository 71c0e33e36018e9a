"""The numerical parts of `robust`, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamrelabel.methods.robust import cost, passes, window
from streamrelabel.methods.robust.cost import FREEDOM, PLAIN, StudentT
from streamrelabel.methods.robust.habits import new_habits
from streamrelabel.methods.robust.old_record import Record
from streamrelabel.methods.robust.passes import SUMS, take_em_step
from streamrelabel.methods.robust.window import Window, new_window, thin
from tests.methods.robust.calling import from_python

fill_costs, learn, add_to_sums, fit_medians = map(
    from_python, (cost.fill_costs, cost.learn, passes.add_to_sums, window.fit_medians)
)
IDENTITY = np.arange(2)


@pytest.fixture(scope="module")
def sample():
    """Return (draws, 1, 2) Student-t values, and each label's maximum-likelihood location and scale."""
    draws = np.random.default_rng(0).standard_t(FREEDOM, (3000, 1, 2)) * [0.5, 3] + [-2, 40]
    _, location, scale = np.transpose([stats.t.fit(each, fdf=FREEDOM) for each in draws[:, 0].T])
    return draws, location, scale


def fitted(window):
    location, scale, counts = (
        np.empty(window.shape[2]),
        np.empty(window.shape[2]),
        np.empty(window.shape[2], int),
    )
    fit_medians(window, 0, PLAIN, location, scale, counts)
    return location, scale


@pytest.mark.parametrize("width", [1, 8, 21])
def test_the_costs_are_student_t_log_densities(width):
    rng = np.random.default_rng(width)
    draw, location = 10 * rng.standard_cauchy((2, width, 5))
    scale, cost = rng.lognormal(0, 3, (width, 5)), np.empty((5, 5))
    fill_costs(draw, StudentT(np.full(width, PLAIN), location, scale), cost, np.empty((5, 5)))
    distance = (draw[:, None] - location[..., None]) / scale[..., None]
    expected = (stats.t.logpdf(0, FREEDOM) - stats.t.logpdf(distance, FREEDOM)).sum(0)
    np.testing.assert_allclose(cost * (FREEDOM + 1) / 2, expected, atol=1e-8)


def test_online_steps_approach_the_maximum_likelihood(sample):
    draws, best_location, best_scale = sample
    location, scale, occupied = np.array([[-1.5, 38.0]]), np.array([[0.7, 2.0]]), np.zeros(2)
    for draw in draws:
        learn(draw, IDENTITY, StudentT(np.array([PLAIN]), location, scale), occupied)
    np.testing.assert_allclose((location[0] - best_location) / best_scale, 0, atol=0.05)
    np.testing.assert_allclose(scale[0], best_scale, rtol=0.05)


def test_offline_steps_reach_the_maximum_likelihood(sample):
    draws, best_location, best_scale = sample
    location, scale = np.zeros((1, 2)), np.ones((1, 2))
    for _ in range(30):
        sums = np.zeros((SUMS, 1, 2))
        for draw in draws:
            add_to_sums(draw, IDENTITY, location, scale, sums)
        take_em_step(sums, location, scale)
    np.testing.assert_allclose([location[0], scale[0]], [best_location, best_scale], rtol=1e-3)


@given(st.lists(st.integers(-3, 3).map(float) | st.floats(-1e300, 1e300), min_size=1, max_size=60))
def test_the_location_is_the_median_of_the_occupied_draws(values):
    location, scale = fitted(np.array([np.nan, *values, np.nan]).reshape(-1, 1, 1))
    assert location[0] == np.median(values)
    assert 0 < scale[0] < np.inf


def test_the_median_deviation_estimates_the_scale(sample):
    draws, _, best_scale = sample
    assert fitted(draws[:, :, :1].copy())[1] == pytest.approx(best_scale[0], rel=0.05)


def test_thinning_keeps_a_fair_share_of_each_chains_later_half():
    chain, index = np.arange(600) % 2, np.arange(600) // 2 + 400 * (np.arange(600) >= 100)
    priorities = np.random.default_rng(0).random(600)
    notes, window = (
        np.array(list(zip(chain, index, priorities, strict=True)), new_window(1, 1, 0).notes.dtype),
        np.arange(600.0).reshape(-1, 1, 1),
    )
    chains = np.full(2, 700).astype(new_habits(1).counts.dtype)
    kept, rate = thin(Window(window, notes, Record(kept=600, rate=1.0)), window[:0], chains)
    assert kept == 400
    np.testing.assert_array_equal(window[:kept, 0, 0], np.flatnonzero((index >= 350) & (priorities < rate)))
