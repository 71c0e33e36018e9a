import itertools

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from tests.engine.models import random_orders

K, DRAWS = 3, 200
random = np.random.default_rng(0)
CLASSES = np.repeat(np.arange(K), [9, 7, 2])
X = random.normal(CLASSES[:, None] * [1.5, 1]) * [1, 50]
Z = np.where(random.random((DRAWS, len(X))) < 0.3, random.integers(2, size=(DRAWS, len(X))), CLASSES)
Z[0] = CLASSES
Z = np.take_along_axis(random_orders(DRAWS, K), Z, axis=1)
OPTIONS = {"labels": "z", "k": K, "data": X, "method": "data-based"}


def estimates(relabelled):
    """Each label's centre and scale: the averages of its clusters' means and standard deviations."""
    clusters = [[X[z == label] for z in relabelled] for label in range(K)]
    centres = [np.mean([x.mean(0) for x in own if len(x)], axis=0) for own in clusters]
    scales = [np.mean([x.std(0, ddof=1) for x in own if len(x) > 1], axis=0) for own in clusters]
    return np.array(centres), np.array(scales)


def nearest(z, centres, scales):
    rivals = [np.array(order)[z] for order in itertools.permutations(range(K))]
    return min(rivals, key=lambda labels: (((X - centres[labels]) / scales[labels]) ** 2).sum())


@pytest.mark.slow
def test_live_each_draw_is_nearest_to_the_estimates_so_far():
    found = sr.Relabeller(**OPTIONS).update_many({"z": Z}).values["z"]
    assert {0, 1} <= set((found == found[0, -1]).sum(axis=1))  # a cluster is at times empty, or has no sd
    np.testing.assert_array_equal(found[0], Z[0])
    for index in range(1, DRAWS):
        np.testing.assert_array_equal(found[index], nearest(Z[index], *estimates(found[:index])))


def test_refined_each_draw_is_nearest_to_the_final_estimates():
    final = estimates(sr.Relabeller(**OPTIONS).update_many({"z": Z}).values["z"])
    found = sr.relabel(xr.Dataset({"z": (("chain", "draw", "n"), Z[None])}), refine=True, **OPTIONS)
    np.testing.assert_array_equal(found["z"][0], [nearest(z, *final) for z in Z])


def test_tied_observations_and_a_constant_dimension_are_no_obstacle():
    z = np.take_along_axis(random_orders(50, K), np.tile(CLASSES, (50, 1)), axis=1)
    data = np.column_stack([CLASSES, np.ones(len(X))])
    assert (sr.Relabeller(**OPTIONS | {"data": data}).update_many({"z": z}).values["z"] == z[0]).all()


@pytest.mark.parametrize(
    ("data", "message"), [(None, "needs data"), (X[:5], "18 observations are allocated")]
)
def test_data_must_match_the_allocations(data, message):
    with pytest.raises(sr.InputError, match=message):
        sr.Relabeller(**OPTIONS | {"data": data}).update({"z": Z[0]})
