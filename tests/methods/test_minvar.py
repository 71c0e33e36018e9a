"""`minvar` and `celeux`, which share their running moments."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamrelabel as sr
from streamrelabel.methods.driver import SETTLING_DRAWS
from tests.engine.models import COMPONENTS, mixture, random_orders, shuffled


def switching(count, k, width, seed, spread=1.0):
    random = np.random.default_rng(seed)
    return random.normal(random.normal(0, spread, (k, width))[random_orders(count, k, seed)])


def relabelled(draws, method="minvar", **options):
    return sr.Relabeller("x[k,:]", method=method, **options).update_many({"x": draws}).values["x"]


def orderings(draw):
    return np.array(list(itertools.permutations(draw)))


def least_variance(earlier, draw):
    """The paper's step 2: the ordering of a draw that gives the least total sample variance."""
    return min(orderings(draw), key=lambda each: np.var([*earlier, each], axis=0, ddof=1).sum())


@pytest.mark.slow
@given(st.integers(2, 4), st.integers(1, 3), st.integers(0, 2**32), st.floats(0, 5))
def test_minvar_picks_what_brute_force_over_the_papers_variance_picks(k, width, seed, spread):
    draws = switching(20, k, width, seed, spread)
    found = relabelled(draws)
    np.testing.assert_array_equal(found[0], draws[0])
    for index in range(1, len(draws)):
        np.testing.assert_array_equal(found[index], least_variance(found[:index], draws[index]))


def test_minvar_keeps_to_the_papers_rule_through_a_long_stationary_stream():
    draws = switching(900, 3, 2, seed=0)
    found = relabelled(draws)
    for index in range(1, len(draws), 4):
        np.testing.assert_array_equal(found[index], least_variance(found[:index], draws[index]))


def test_per_chain_minvar_aligns_a_chain_with_the_run_and_then_with_itself():
    first, second = switching(400, 3, 2, seed=0), switching(400, 3, 2, seed=1)
    found = {}
    for per_chain in (False, True):
        relabeller = sr.Relabeller("x[k,:]", method="minvar", per_chain=per_chain)
        relabeller.update_many({"x": first}, chain=0)
        found[per_chain] = relabeller.update_many({"x": second}, chain=1).values["x"]
    np.testing.assert_array_equal(found[True][:SETTLING_DRAWS], found[False][:SETTLING_DRAWS])
    assert (found[True] != found[False]).any()
    for index in range(SETTLING_DRAWS, 400, 2):
        np.testing.assert_array_equal(found[True][index], least_variance(found[True][:index], second[index]))


def test_celeux_picks_the_least_squared_distance_over_variance():
    draws = switching(400, 4, 2, seed=0) * [1, 30]
    found = relabelled(draws, "celeux")
    for index in range(25, len(draws)):
        mean, variance, candidates = found[:index].mean(0), found[:index].var(0), orderings(draws[index])
        best = ((candidates - mean) ** 2 / variance).sum(axis=(1, 2)).argmin()
        np.testing.assert_array_equal(found[index], candidates[best])


def test_celeux_minds_neither_units_nor_a_constant():
    values = shuffled(mixture(500, noise=2.5)[0])
    other = values | {"mu": values["mu"] / 1000, "w": values["w"] * 100, "c": np.ones((500, 3))}
    np.testing.assert_array_equal(
        sr.Relabeller([*COMPONENTS, "c[k]"], method="celeux").update_many(other).permutation,
        sr.Relabeller(COMPONENTS, method="celeux").update_many(values).permutation,
    )


@pytest.mark.parametrize("method", ["minvar", "celeux"])
def test_a_late_chains_unflagged_transient_does_not_move_the_reference(method):
    draws, lost = switching(400, 3, 2, seed=0), 100 * switching(150, 3, 2, seed=1) + 500
    relabeller = sr.Relabeller("x[k,:]", method=method)
    relabeller.update_many({"x": draws[:200]}, chain=0)
    relabeller.update_many({"x": lost}, chain=1)
    later = relabeller.update_many({"x": draws[200:]}, chain=1).values["x"]
    np.testing.assert_array_equal(later, relabelled(draws, method)[200:])
