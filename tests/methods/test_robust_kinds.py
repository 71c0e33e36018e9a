"""The default on many kinds of model, live from a cold start, against a known truth."""

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.draws import Chunk
from streamrelabel.engine.refine import refine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from tests.diagnostics.runs import known_kind
from tests.kinds import KINDS, generate, permute, wrong_share
from tests.kinds.random_posteriors import (
    LEEWAY,
    TELLABLE,
    easy_mixture,
    overlapping_pair,
    random_posterior,
    wrong_shares,
)
from tests.methods.posteriors import loss_ratios, normal_probabilities, relabel

WITH_TRUTH = [name for name, kind in KINDS.items() if kind.has_truth and name != "identified_overlap"]
WITH_LABELS = ["blocks_assortative", "blocks_disassortative", "hmm_like_emissions", "regressions_on_year"]
SLOW_TO_LEARN = pytest.param(
    "regressions_on_year",
    marks=pytest.mark.xfail(reason="without labels, 2.25% are wrong while the ridge is learnt"),
)


def refined(draws, options):
    chains, count = next(iter(draws.values())).shape[:2]
    columns = np.zeros(count), np.zeros(count, np.uint8)
    chunks = [Chunk(c, 0, {name: each[c] for name, each in draws.items()}, *columns) for c in range(chains)]
    passes = refine(Schema.of(chunks[0].values, many=True), parse_options(options)[0], lambda: chunks)
    return np.array([choice.permutation for _, choice in passes])


def wrong_after_scrambling(rng, draws, components):
    shape = next(iter(draws.values())).shape[:3]
    order = rng.permuted(np.broadcast_to(np.arange(shape[2]), shape), axis=-1)
    return wrong_share(relabel(permute(draws, components, order), components), order.argsort(-1))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*WITH_LABELS[:-1], SLOW_TO_LEARN, "covariate_transitions"])
def test_networks_and_series_come_out_right_when_the_chains_run_in_turn(name):
    draws, options, truth = generate(name, seed=1, draws=500)
    assert wrong_share(relabel(draws, options["components"]), **truth) <= 0.02
    if name in WITH_LABELS:
        assert wrong_share(relabel(draws, **options), **truth) <= 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_TRUTH)
def test_generated_kinds_come_out_right(name):
    draws, options, truth = generate(name, seed=100)
    assert wrong_share(relabel(draws, turn=25, **options | {"labels": None}), **truth) <= 0.03
    assert wrong_share(relabel(draws, turn=25, **options), **truth) <= (0.005 if options["labels"] else 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("switching", ["none", "chain", "every"])
@pytest.mark.parametrize("k", [2, 5, 15, 50])
def test_easy_mixtures_come_out_right(k, switching):
    assert wrong_shares(easy_mixture(0, k, switching, draws=100), relabel, ["robust"])["robust"] <= 0.005


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_means_are_not_sorted_by_their_noisy_weights(seed):
    assert wrong_shares(overlapping_pair(seed), relabel, ["robust"])["robust"] <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", [n for n in range(24) if random_posterior(n).about["oracle"] <= TELLABLE])
def test_no_simple_method_does_better_on_a_random_posterior(seed):
    default, *simple = wrong_shares(random_posterior(seed), relabel).values()
    assert default <= min(simple) + LEEWAY


def test_components_that_the_sampler_tells_apart_are_left_alone():
    draws, options, truth = generate("identified_overlap", seed=1, draws=1000)
    assert wrong_share(refined(draws, options), **truth) <= 0.005
    late = relabel(draws, **options)[:, 200:]
    assert wrong_share(late, truth["true_permutation"][:, 200:]) <= 0.005


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_chain_that_mostly_keeps_its_labelling_still_has_its_switches_undone(share):
    rng = np.random.default_rng(0)
    order = np.where(rng.random((2, 1000, 1)) < share, [1, 0], [0, 1])
    draws = permute({"mu": rng.normal([0, 5], 1, (2, 1000, 2))}, ["mu[k]"], order)
    assert wrong_share(relabel(draws, "mu[k]"), order) <= 0.005


@pytest.mark.slow
def test_no_early_draw_of_a_run_that_never_switches_is_moved():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        w, mu, sd = (
            rng.dirichlet([50, 50], 30),
            rng.normal([10, 24], 0.1, (30, 2)),
            rng.gamma(100, 0.01, (30, 2)),
        )
        block = sr.Relabeller(["w[k]", "mu[k]", "sd[k]"]).update_many({"w": w, "mu": mu, "sd": sd})
        assert (block.permutation == [0, 1]).all(), seed


@pytest.mark.slow
def test_labels_alone_come_close_to_offline_stephens(reference):
    posterior = dict(np.load(reference / "posteriors" / "galaxy_k6.npz"))
    permutation = relabel({"z": posterior["z"]}, (), labels="z", k=6)
    assert loss_ratios(normal_probabilities(posterior), [permutation])[0] <= 1.04


def test_one_telling_value_is_found_among_many_that_are_noise():
    rng = np.random.default_rng(8)
    theta = rng.normal(size=(2, 300, 5, 21))
    theta[..., 7] += 10 * np.arange(5)
    assert wrong_after_scrambling(rng, {"theta": theta}, ["theta[k,:]"]) <= 0.03


def test_a_loose_intercept_that_moves_all_components_does_not_hide_them():
    rng = np.random.default_rng(0)
    effects = rng.normal([-1, 0, 1], 0.08, (2, 300, 3)) + rng.normal(0, 5, (2, 300, 1))
    assert wrong_after_scrambling(rng, {"a": effects}, ["a[k]"]) <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize("k", [6, 8, 16, pytest.param(50, marks=pytest.mark.xfail(reason="about 30% wrong"))])
def test_states_on_a_ring_are_told_apart_by_their_way_to_one_distinct_state(k):
    rng = np.random.default_rng(k)
    counts = 180 * np.eye(k) + 90 * np.roll(np.eye(k), 1, axis=1) + 3
    draws = {"mu": rng.normal(3 * np.eye(k)[0], 0.1, (1, 150, k))}
    draws["A"] = np.stack([rng.dirichlet(row, (1, 150)) for row in counts], axis=2)
    assert wrong_after_scrambling(rng, draws, ["mu[k]", "A[k,k]"]) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("labels", [True, False])
def test_both_label_sets_of_a_co_clustering_come_out_right(labels):
    draws, options, truth = known_kind("latent_blocks")
    relabeller = sr.Relabeller(**options | ({} if labels else {"labels": None}))
    blocks = [relabeller.update_many({name: each[c] for name, each in draws.items()}, c) for c in range(4)]
    for letter, true in (("k", "true_permutation"), ("l", "true_permutation_l")):
        assert wrong_share(np.array([each.permutations[letter] for each in blocks]), truth[true]) <= 0.005
