"""Comparisons and other functions of the components are named, and nothing else is excused with them."""

import json

import numpy as np
import pytest

import streamrelabel as sr
from tests.workflows.offline.posteriors import SHAPE, arrays, as_tree, mixture, moved, near, orders

COMPONENTS = ["w[k]", "mu[k]", "sigma[k]"]
CHAIN = np.broadcast_to(np.arange(SHAPE[0])[:, None], SHAPE)


def judged(values, components=COMPONENTS):
    return sr.diagnose(as_tree(values), components, max_rhat=1.03)


def two_components(rng, swapped):
    order = np.stack([swapped, 1 - swapped], axis=-1)
    return {"mu": moved(near(rng, [-3.0, 3.0], 0.2), order)}


def test_an_indicator_that_is_constant_in_each_chain_is_named_but_may_be_stuck_and_so_is_judged(rng):
    values = two_components(rng, CHAIN % 2)
    above = values["mu"][..., 0] > values["mu"][..., 1]
    report = judged(values | {"included": above * 1}, ["mu[k]"])
    assert (report["verdict"], report["possibly_label_dependent"]) == ("chains-disagree", ["included"])
    report = judged(values | {"above": above}, ["mu[k]"])
    assert (report["verdict"], report["label_dependent"]) == ("converged", ["above"])


def test_indicators_and_indices_are_named_and_not_judged(rng):
    values = mixture(rng, orders(rng, 3))
    above = values["mu"][..., 0] > values["mu"][..., 1]
    derived = {"above": above, "as_float": above * 1.0, "largest": values["mu"].argmax(-1)}
    derived |= {"lightest": values["w"].argmin(-1) + 1.0}
    report = judged(values | derived)
    assert (report["verdict"], set(report["label_dependent"])) == ("converged", derived.keys())
    assert not any("--labels" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("name", "chains", "column"),
    [
        ("source", 2, lambda rng: CHAIN % 2),
        ("replicate", 4, lambda rng: CHAIN % 2),
        ("stuck", 4, lambda rng: (CHAIN == 1) * 1),
        ("included", 4, lambda rng: (rng.random(SHAPE) < 0.02 + 0.96 * (CHAIN % 2)) * 1),
        ("nu", 4, lambda rng: near(rng, 0.0, 0.01) + CHAIN % 2),
    ],
)
def test_a_column_that_only_goes_with_the_chains_labels_is_not_excused(rng, name, chains, column):
    values = two_components(rng, CHAIN % 2) | {name: column(rng)}
    report = judged({name: array[:chains] for name, array in values.items()}, ["mu[k]"])
    assert (report["verdict"], report["label_dependent"]) == ("chains-disagree", [])


def test_allocations_that_never_vary_are_still_advised_as_labels(rng):
    swapped = rng.integers(0, 2, SHAPE)
    report = judged(two_components(rng, swapped) | {"z": swapped[..., None] ^ (np.arange(12) % 2)}, ["mu[k]"])
    assert (report["verdict"], report["label_dependent"]) == ("check-labels", [])
    assert "--labels z" in report["warnings"][0] or "labels=" in report["warnings"][0]


@pytest.mark.parametrize(("sd", "kept"), [(0.2, lambda array: array.round(4)), (1.0, np.float32)])
def test_functions_of_sorted_components_that_never_switched_are_left_and_named(rng, sd, kept):
    mu = near(rng, [0.5, 9.0, -9.0], sd)
    derived = {"ratio": mu[..., 1] / mu[..., 0], "size": abs(mu[..., 2] - mu[..., 0]), "top": mu.max(-1)}
    shared = {"total": mu.sum(-1), "centre": mu.mean(-1) + near(rng, 0.0, sd / 4), "tau": near(rng, 3.0, 1)}
    raw = {name: kept(array) for name, array in ({"mu": mu} | derived | shared).items()}
    result = sr.relabel(as_tree(raw), ["mu[k]"], sort="mu")
    for name in derived | shared:
        np.testing.assert_array_equal(arrays(result)[name], raw[name])
    assert json.loads(result["posterior"].attrs["possibly_label_dependent"]) == list(derived)
    report = sr.diagnose(result)
    rows = [(row["name"], row["monitored"]) for row in report["variables"] if row["possibly_label_dependent"]]
    assert rows == [(name, True) for name in derived]
    assert any("may depend on the sampler's labels" in warning for warning in report["warnings"])
    assert judged(raw, ["mu[k]"])["possibly_label_dependent"] == []


def test_a_function_of_components_that_kept_their_numbers_is_not_named(rng):
    mu = near(rng, [1.0, 4.0, 12.0, 8.0], 0.2)
    values = {"mu": mu, "first": mu[..., 1] / mu[..., 0], "last": mu[..., 3] / mu[..., 2]}
    report = sr.diagnose(sr.relabel(as_tree(values), ["mu[k]"], sort="mu"))
    assert report["possibly_label_dependent"] == ["last"]


def test_a_shared_indicator_is_neither_named_nor_advised_as_labels(rng):
    mu = moved(near(rng, 6.0 * np.arange(5), 0.3), orders(rng, 5))
    report = judged({"mu": mu, "included": rng.integers(0, 2, SHAPE)}, ["mu[k]"])
    assert (report["verdict"], report["label_dependent"]) == ("converged", [])
