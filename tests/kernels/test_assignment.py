import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from streamrelabel.kernels.assignment import margin_of, solve
from streamrelabel.kernels.distances import fill_distances


def square(elements, most=9):
    return st.integers(1, most).flatmap(lambda k: arrays(float, (k, k), elements=elements, fill=st.nothing()))


def solved(cost):
    permutation = np.empty(len(cost), np.int64)
    solve(cost := np.array(cost, float), permutation)
    assert sorted(permutation) == list(range(len(cost)))
    return permutation, margin_of(cost, permutation)


def total(cost, permutation):
    return cost[np.arange(len(cost)), permutation].sum()


@given(square(st.floats(-1e6, 1e6)) | square(st.integers(-2, 2)))
def test_the_cost_equals_scipys(cost):
    assert total(cost, solved(cost)[0]) == pytest.approx(
        total(cost, linear_sum_assignment(cost)[1]), abs=1e-7
    )


@pytest.mark.parametrize("k", [3, 6, 50, 200])
def test_the_cost_equals_scipys_on_random_tied_and_hard_matrices(k):
    random = np.random.default_rng(k)
    for _ in range(1 + 600 // k):
        points = random.normal(size=(2, k))
        uniform, tied = random.random((k, k)), -random.integers(3, size=(k, k))
        for cost in (uniform, tied, np.outer(*points), np.subtract.outer(*points) ** 2, np.zeros((k, k))):
            best = total(cost, linear_sum_assignment(cost)[1])
            assert total(cost, solved(cost)[0]) == pytest.approx(best, rel=1e-12)


@given(square(st.floats()))
def test_any_floats_at_all_give_a_permutation_and_a_margin(cost):
    assert 0 <= solved(cost)[1] <= 1


def test_a_nan_or_an_infinity_is_avoided():
    assert solved([[np.nan, 5, 9], [1, 2, np.inf], [7, 1, 8]])[0].tolist() == [2, 0, 1]


@given(square(st.integers(1, 50), most=6))
def test_the_margin_is_that_of_the_closest_exchange(cost):
    permutation, margin = solved(cost)
    cost, ratios = cost[:, permutation], [1.0]
    for one, other in itertools.combinations(range(len(cost)), 2):
        kept, exchanged = cost[one, one] + cost[other, other], cost[one, other] + cost[other, one]
        ratios.append((exchanged - kept) / (exchanged + kept))
    assert margin == pytest.approx(min(ratios))


def test_empty_clusters_are_no_tie_but_identical_components_are():
    assert solved(-np.diag([5, 3, 0, 0]))[1] == 1
    assert solved([[0, 0, 4], [0, 0, 4], [4, 4, 0]])[1] == 0


@pytest.mark.parametrize("k", [1, 2, 5, 15, 16, 33])
@pytest.mark.parametrize("width", [1, 4])
def test_distances_equal_scipys(k, width):
    draw, centres = np.random.default_rng(k).normal(size=(2, width, k))
    fill_distances(draw, centres, cost := np.empty((k, k)))
    np.testing.assert_allclose(cost, cdist(centres.T, draw.T, "sqeuclidean"))
