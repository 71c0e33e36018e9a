"""The audit, on labellings that the tests themselves make right or wrong."""

import numpy as np
import pytest

from streamrelabel.diagnostics.monitor import ChainStatus
from tests.diagnostics.runs import (
    Run,
    known_kind,
    mixture,
    noise,
    report_under,
    run_of,
    run_of_draws,
    shuffles,
    without_labels,
)
from tests.kinds import generate, permute
from tests.kinds.families import categorical, dirichlet
from tests.kinds.truth import switches

WITH_TRUTH = [
    *("blocks_assortative", "blocks_disassortative", "hmm_like_emissions"),
    *("regressions_on_year", "covariate_transitions"),
]
LOOSE = {"max_rhat": 1.2, "min_ess": 20}


def spoiled(rng, permutation, share):
    """Exchange two labels, chosen afresh each time, in some of the draws."""
    wrong = permutation.copy()
    for chain, draw in np.argwhere(rng.random(permutation.shape[:2]) < share):
        pair = rng.choice(permutation.shape[-1], 2, replace=False)
        wrong[chain, draw, pair] = wrong[chain, draw, pair[::-1]]
    return wrong


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_TRUTH)
def test_the_true_labelling_passes_and_one_with_six_per_cent_wrong_does_not(rng, name):
    draws, options, truth = known_kind(name)
    draws, options = without_labels(draws, options | LOOSE)
    right = report_under(draws, options, truth["true_permutation"])
    assert (right["verdict"], right["ambiguous"]) == ("converged", [])
    wrong = report_under(draws, options, spoiled(rng, truth["true_permutation"], 0.06))
    assert wrong["verdict"] == "check-labels"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blocks_directed", "correlations_only", "many_components"])
def test_draws_that_were_left_switching_are_found_with_no_good_start(name):
    draws, options, truth = generate(name, seed=3, draws=150, switching="every")
    unmoved = np.sort(truth["true_permutation"])
    assert report_under(*without_labels(draws, options), unmoved)["verdict"] == "check-labels"


@pytest.mark.slow
@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("labels", [False, True])
def test_ordering_equal_weights_is_never_converged(switching, labels):
    draws, options, truth = known_kind("blocks_disassortative")
    if not switching:
        draws = permute(draws, options["components"], truth["true_permutation"], "z")
    if not labels:
        draws, options = without_labels(draws, options)
    report = run_of_draws(draws, options, method="order", match="w").report(ended=True)
    assert report["max_rhat"] < 1.02
    assert (report["verdict"], report["forecast"]) == ("check-labels", None)
    assert "leave out --method order --match w" in report["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("hidden_by", ["a shared intercept", "a curved ridge", "lines that cross"])
def test_components_that_differ_only_jointly_are_told_apart(rng, hidden_by, switching):
    first, second = noise(rng, (2, 4, 400, 3))
    x = {
        "a shared intercept": [np.arange(3) + first / 12 + 5 * second[:, :, :1]],
        "a curved ridge": [np.exp(first), (np.arange(1, 4) + second / 25) / np.exp(first)],
        "lines that cross": [first, second / 10 - first * [38, 40, 42]],
    }[hidden_by]
    draws, options = {"x": np.stack(x, axis=-1)}, {"components": "x[k,:]", **LOOSE}
    unmoved = np.broadcast_to(np.arange(3), first.shape)
    assert report_under(draws, options, unmoved)["verdict"] == "converged"
    if switching:
        draws = permute(draws, ["x[k,:]"], rng.permuted(unmoved, axis=2))
    by_noise = (draws["x"][..., 0] + noise(rng, first.shape)).argsort()
    assert report_under(draws, options, by_noise)["verdict"] == "check-labels"


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 4])
@pytest.mark.parametrize("curve", [np.square, np.sin, np.tanh])
def test_components_on_parallel_curves_are_told_apart(rng, curve, k):
    x = noise(rng, (4, 400, k, 5))
    x[..., 1] = 20 + 4 * curve(1.5 * x[..., 0]) + np.arange(k) + x[..., 1] / 15
    draws, options = {"x": x}, {"components": "x[k,:]", **LOOSE}
    unmoved = np.broadcast_to(np.arange(k), x.shape[:3])
    assert report_under(draws, options, unmoved)["verdict"] == "converged"
    switched = permute(draws, ["x[k,:]"], rng.permuted(unmoved, axis=2))
    assert report_under(switched, options, switched["x"][..., 1].argsort())["verdict"] == "check-labels"


def test_allocations_expose_what_the_parameters_cannot(rng):
    order = shuffles(rng, 2000, 2)
    members = np.where(rng.random((2000, 60)) < 0.8, np.arange(60) % 2, rng.integers(0, 2, (2000, 60)))
    values = {"mu": noise(rng, (2000, 2)), "z": np.take_along_axis(order, members, 1)}
    assert run_of([values], method="order").report()["verdict"] != "check-labels"
    assert run_of([values], method="order", labels="z").report()["verdict"] == "check-labels"


@pytest.mark.slow
def test_one_telling_value_among_a_thousand_is_found(rng):
    x = noise(rng, (600, 2, 1000))
    x[:, :, 321] += 8 * shuffles(rng, 600, 2)
    report = run_of(
        [{"mu": noise(rng, (600, 2)), "x": x}], components=["mu[k]", "x[k,:]"], method="order", match="mu"
    )
    assert report.report()["verdict"] == "check-labels"


@pytest.mark.parametrize("method", ["minvar", "order"])
def test_exchanging_components_that_the_sampler_tells_apart_is_a_distortion(method):
    draws, options, truth = known_kind("identified_overlap")
    report = run_of_draws(draws, options, method=method).report()
    assert report["verdict"] == "check-labels"
    assert report["reason"].startswith("Each chain keeps components")
    assert report_under(draws, options, truth["true_permutation"])["verdict"] == "converged"


@pytest.mark.parametrize(("learning", "verdict"), [(50, "converged"), (250, "check-labels")])
def test_a_method_that_distorts_only_its_first_draws_is_judged_by_their_share(rng, learning, verdict):
    mu = np.array([0, 1]) + noise(rng, (4, 1000, 2))
    permutation = np.where(np.arange(1000)[:, None] < learning, mu.argsort(), [0, 1])
    assert report_under({"mu": mu}, LOOSE, permutation)["verdict"] == verdict


def test_overlapping_components_that_really_switch_raise_no_alarm(rng):
    chains = [mixture(rng, 1000, (0, 1, 10)) for _ in range(4)]
    assert run_of(chains, method="order").report()["verdict"] == "converged"


def test_a_sampler_that_favours_one_labelling_of_distinct_components_raises_no_alarm(rng):
    mu = np.where(rng.random((2000, 1)) < 0.2, [9, 0], [0, 9]) + noise(rng, (2000, 2))
    assert run_of([{"mu": mu}], method="order").report()["verdict"] == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 12, 300])
def test_identical_components_are_ambiguous_and_no_labelling_of_them_is_wrong(rng, width):
    chains = [{"mu": noise(rng, (300, 3)), "x": rng.standard_t(3, (300, 3, width))} for _ in range(4)]
    report = run_of(chains, components=["mu[k]", "x[k,:]"], method="order", match="mu", **LOOSE).report()
    assert (report["verdict"], report["ambiguous"]) == ("converged", [[0, 1], [0, 2], [1, 2]])


@pytest.mark.slow
@pytest.mark.parametrize("switching", ["every", "rare", "chain"])
@pytest.mark.parametrize("labels", [None, "z"])
def test_two_identical_components_are_named_under_the_default(rng, labels, switching):
    shape, x = (4, 300, 3), rng.normal(np.repeat([0, 8], [60, 30]))
    w, mu = dirichlet(rng, np.full(shape, 10)), rng.normal([0, 0, 8], 0.15, shape)
    z = categorical(rng, np.log(w)[:, :, None] - (x[:, None] - mu[:, :, None]) ** 2 / 2)
    draws, components = {"w": w, "mu": mu} | ({"z": z} if labels else {}), ["w[k]", "mu[k]"]
    draws = permute(draws, components, switches(rng, switching, *shape), labels)
    report = run_of_draws(draws, {"components": components, "labels": labels, **LOOSE}).report()
    assert (report["verdict"], len(report["ambiguous"])) == ("converged", 1)


def test_turning_a_ring_of_blocks_is_no_error_but_breaking_it_is(rng):
    cells = 0.1 + 0.6 * np.roll(np.eye(4), 1, axis=1) + rng.normal(0, 0.02, (4, 300, 4, 4))
    options, turns = {"components": "B[k,k]", **LOOSE}, (np.arange(4) + rng.integers(0, 4, (4, 300, 1))) % 4
    assert report_under({"B": cells}, options, turns)["verdict"] == "converged"
    assert report_under({"B": cells}, options, spoiled(rng, turns, 0.2))["verdict"] == "check-labels"


@pytest.mark.slow
def test_a_chain_locked_into_other_labels_is_no_disagreement():
    draws, options, truth = known_kind("blocks_assortative")
    permutation = truth["true_permutation"].copy()
    permutation[2, :, :2] = permutation[2, :, 1::-1].copy()
    report = report_under(draws, options, permutation)
    assert (report["verdict"], report["odd_chains"], len(report["modes"])) == ("check-labels", [], 1)
    assert "25% of the draws" in report["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "minvar", "order"])
def test_two_networks_disagree_under_any_method(method):
    draws, options, _ = known_kind("two_networks")
    report = run_of_draws(draws, options, method=method).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [3])
    assert [mode["chains"] for mode in report["modes"]] == [[0, 1, 2], [3]]


def test_leaving_out_many_draws_is_never_converged(rng):
    report = run_of([mixture(rng, 1000, (0, 1, 10)) for _ in range(4)], method="kmeans").report()
    assert report["verdict"] == "check-labels"
    assert "found no permutation" in report["reason"]


def test_wrong_labels_never_meet_the_stopping_rule(rng):
    def draws():
        return {"w": noise(rng, (400, 3)), **mixture(rng, 400)}

    run = Run(draws(), components=["w[k]", "mu[k]"], method="order", match="w")
    for _ in range(6):
        for chain in range(4):
            run.send(chain, draws())
        assert run.report(dict.fromkeys(range(4), ChainStatus("sampling")))["verdict"] == "check-labels"
    assert not run.monitor.should_stop
