"""`ecr` and `cron-west`, which match allocations."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.stats import norm

import streamrelabel as sr
from tests.engine.models import COMPONENTS, DATA, mixture, random_orders, shuffled


def most_matches(z, pivot, k):
    shared = np.bincount(pivot * k + z, minlength=k * k).reshape(k, k)
    return shared[linear_sum_assignment(shared, maximize=True)].sum()


def most_probable(values):
    densities = norm.pdf(DATA[:, None], values["mu"][:, None], values["sd"][:, None])
    return (values["w"][:, None] * densities).argmax(axis=2)


def test_a_given_pivot_matches_as_many_allocations_as_label_switching_in_every_draw(reference):
    z = np.load(reference / "posteriors/galaxy_k6.npz")["z"][0]
    answers = np.load(reference / "posteriors/galaxy_k6_label_switching_1.8.npz")
    pivot = z[answers["pivot_draw"]]
    ours = sr.Relabeller(labels="z", k=6, method="ecr", pivot={"z": pivot}).update_many({"z": z}).values["z"]
    theirs = np.take_along_axis(answers["ecr"].argsort(axis=1), z.astype(int), axis=1)
    assert len(ours) == 1500
    np.testing.assert_array_equal((ours == pivot).sum(axis=1), (theirs == pivot).sum(axis=1))


@pytest.mark.parametrize(
    ("observations", "k"), [(1, 3), (12, 30), (80, 6), (2500, 7), (2501, 2), (17_001, 8)]
)
def test_each_draw_matches_the_best_draw_before_it_as_well_as_scipy_can(observations, k):
    random = np.random.default_rng(k)
    z, logp = random.integers(k, size=(60, observations)), random.normal(np.arange(60) / 10)
    found = sr.Relabeller(labels="z", k=k, method="ecr").update_many({"z": z}, logp=logp).values["z"]
    for index in range(1, 60):
        pivot = found[logp[:index].argmax()]
        assert (found[index] == pivot).sum() == most_matches(z[index], pivot, k)


@pytest.mark.parametrize("sends_logp", [False, True])
def test_labels_alone_track_a_varying_number_of_clusters_under_an_upper_bound(sends_logp):
    random, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [40, 25, 15])
    passing = random.random((500, 80)) < 0.1 * random.random((500, 1))
    z = np.where(passing, random.integers(3, 9, (500, 80)), truth)
    assert len({len(set(draw)) for draw in z}) > 4
    sent = np.take_along_axis(random_orders(500, 30), z, axis=1) + 1
    logp = -passing.sum(axis=1) if sends_logp else None
    block = sr.Relabeller(labels="z", k=30, label_base=1).update_many({"z": sent}, logp=logp)
    assert len(set(zip(z[~passing], block.values["z"][~passing], strict=True))) == 3
    np.testing.assert_array_equal(np.take_along_axis(block.permutation, block.values["z"] - 1, 1) + 1, sent)


@pytest.mark.parametrize("method", ["ecr", "cron-west"])
def test_a_pivot_of_parameters_is_classified_by_the_data_like_each_draw(method):
    values = shuffled(mixture(200, noise=3.0)[0])
    del values["z"]
    pivot = {"mu": [6, -6, 0], "sd": [1, 1, 1], "w": [0.3, 0.3, 0.4]}
    block = sr.Relabeller(COMPONENTS, method=method, data=DATA, pivot=pivot).update_many(values)
    target = np.repeat([1, 2, 0], [7, 10, 13])
    best = [most_matches(z, target, 3) for z in most_probable(values)]
    np.testing.assert_array_equal((most_probable(block.values) == target).sum(axis=1), best)


def test_cron_west_climbs_from_a_poor_pivot_to_the_modes_classification():
    values, _ = mixture(300, noise=3.0)
    values["mu"][0], values["sd"][0], values["w"][0] = [-9, -4, 4], 1, 1 / 3
    values, logp = shuffled(values), -np.arange(300.0)
    found = most_probable(
        sr.Relabeller(COMPONENTS, method="cron-west", data=DATA).update_many(values, logp=logp).values
    )
    mode = values["mu"][0].argsort()[np.repeat([0, 1, 2], [7, 10, 13])]
    assert (found[0] != mode).sum() > 5
    best = [most_matches(z, mode, 3) for z in found[25:]]
    np.testing.assert_array_equal((found[25:] == mode).sum(axis=1), best)


@pytest.mark.parametrize("observations", [11, 5001])
def test_the_margin_counts_every_observation(observations):
    pivot, z = np.random.default_rng(0).integers(2, size=(2, observations))
    margin = sr.Relabeller(labels="z", k=2, pivot={"z": pivot}).update({"z": z}).margin
    assert margin == pytest.approx(abs(2 * (z == pivot).mean() - 1))


def test_a_pivot_with_a_label_out_of_range_is_refused():
    with pytest.raises(sr.InputError, match="the pivot's labels must be whole numbers from 0 to 1"):
        sr.Relabeller(labels="z", k=2, pivot={"z": [1, 2]}).update({"z": [0, 1]})
