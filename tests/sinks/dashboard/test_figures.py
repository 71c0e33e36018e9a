import numpy as np
import pytest
from scipy import signal, stats

from streamrelabel.sinks.dashboard.mixing import autocorrelation
from streamrelabel.sinks.dashboard.table import arrange
from streamrelabel.sinks.plotting.palette import colour
from streamrelabel.sinks.plotting.summaries import bulk, densities


def test_densities_match_the_distributions_of_their_chains():
    random = np.random.default_rng(0)
    grid, heights = densities([random.normal(0, 1, 20_000), random.normal(3, 2, 5000)])
    np.testing.assert_allclose(heights, stats.norm.pdf(grid, [[0], [3]], [[1], [2]]), atol=0.02)


@pytest.mark.parametrize("value", [0.0, -3.0, 1e90])
def test_a_constant_has_a_spike_for_a_density(value):
    grid, heights = densities([np.full(10, value)])
    assert np.isfinite(heights).all()
    assert grid[heights.argmax()] == pytest.approx(value)


def test_autocorrelation_is_that_of_an_autoregression_wherever_its_chains_lie():
    noise = np.random.default_rng(0).normal(size=(2, 50_000))
    chains = signal.lfilter([1], [1, -0.8], noise) + np.array([[0], [100]])
    np.testing.assert_allclose(autocorrelation(list(chains)), 0.8 ** np.arange(41), atol=0.03)


def test_axes_leave_out_far_outliers_but_never_a_stray_chain():
    usual = [np.linspace(0, 1, 1000)] * 100
    assert bulk([*usual, np.r_[np.linspace(0, 1, 97), 1e6, np.inf, np.nan]])[1] < 2
    assert bulk([*usual, np.full(100, 50.0)])[1] == 50


@pytest.mark.parametrize("k", [1, 8, 9, 40])
def test_no_two_components_share_a_colour(k):
    assert len({colour(component, k) for component in [*range(k), None]}) == k + 1


SCALARS = [
    {"name": "constant", "rhat": None, "sd": 0.0, "ess_bulk": None},
    {"name": "Mu[2]", "rhat": 1.001, "sd": 1.0, "ess_bulk": 900},
    {"name": "mu[10]", "rhat": 1.3, "sd": 1.0, "ess_bulk": 12},
    {"name": "stuck", "rhat": None, "sd": 2.0, "ess_bulk": 4},
]


@pytest.mark.parametrize(
    ("search", "column", "reverse", "expected"),
    [
        ("", "rhat", False, ["stuck", "mu[10]", "Mu[2]", "constant"]),
        ("", "ess_bulk", False, ["stuck", "mu[10]", "Mu[2]", "constant"]),
        ("", "ess_bulk", True, ["Mu[2]", "mu[10]", "stuck", "constant"]),
        (" MU[ ", "name", False, ["Mu[2]", "mu[10]"]),
        (".*", "rhat", False, []),
    ],
)
def test_the_table_is_searched_as_plain_text_and_sorted_worst_first(search, column, reverse, expected):
    assert [each["name"] for each in arrange(SCALARS, search, column, reverse)] == expected
