import numpy as np
import pytest

from streamrelabel.draws import Choice, Chunk
from tests.diagnostics.runs import Run, chains_with, mixture, noise, run_of, shuffles


def test_the_minority_is_named_by_the_id_it_was_sent_with(rng):
    run = Run(mixture(rng, 1))
    for chain in (7, "north", 2, "south"):
        run.send(chain, mixture(rng, 1000, (0, 11 if chain == "north" else 10, 20)))
    report = run.report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", ["north"])
    assert report["reason"].startswith("Chain north differs from the others in mu[")


def test_a_chain_with_the_same_mean_but_another_spread_is_named(rng):
    report = run_of(chains_with(rng, x=lambda chain: noise(rng, 1000) * (3 if chain == 1 else 1))).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [1])


@pytest.mark.slow
def test_one_odd_chain_among_many_is_named_although_rhat_passes(rng):
    report = run_of(chains_with(rng, 500, 256, x=lambda chain: noise(rng, 500) + (chain == 99))).report()
    assert report["max_rhat"] < 1.01
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [99])


@pytest.mark.parametrize("count", [2, 4])
def test_an_even_split_disagrees_and_blames_nobody(rng, count):
    report = run_of(
        chains_with(rng, count=count, x=lambda chain: noise(rng, 1000) + 2 * (chain % 2))
    ).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [])
    assert "no majority" in report["reason"]


def test_slow_chains_with_a_high_rhat_are_told_to_keep_sampling(rng):
    report = run_of(chains_with(rng, x=lambda _: noise(rng, 1000, 0.999))).report()
    assert report["max_rhat"] > 1.3
    assert report["verdict"] == "sampling"
    assert "R-hat of x" in report["reason"]


def test_young_chains_that_are_slow_in_one_scalar_get_longer_to_agree_in_another(rng):
    def verdict(draws, rho):
        extras = {
            "x": lambda chain: noise(rng, draws) + 2 * (chain == 0),
            "y": lambda _: noise(rng, draws, rho),
        }
        return run_of(chains_with(rng, draws, **extras)).report()["verdict"]

    assert [verdict(200, 0), verdict(200, 0.99)] == ["chains-disagree", "sampling"]
    assert verdict(1000, 0.99) == "chains-disagree"


def test_an_unflagged_transient_is_not_a_disagreement(rng):
    drift = np.exp(-np.arange(1000) / 80)
    report = run_of(chains_with(rng, x=lambda chain: noise(rng, 1000) + 20 * (chain - 1) * drift)).report()
    assert report["verdict"] == "sampling"


@pytest.mark.parametrize("draws", [150, 1000])
def test_chains_constant_at_different_values_disagree(rng, draws):
    report = run_of(
        chains_with(rng, draws, c=lambda chain: np.full(draws, 0.7 if chain == 2 else 0.1))
    ).report()
    assert (report["verdict"], report["odd_chains"], report["max_rhat"]) == ("chains-disagree", [2], None)


@pytest.mark.parametrize("draws", [200, 2000])
def test_a_discrete_variable_that_seldom_moves_is_slow_and_not_a_disagreement(rng, draws):
    moves = [np.arange(draws) > draws / 3, np.zeros(draws), np.zeros(draws), np.ones(draws)]
    report = run_of(chains_with(rng, draws, clusters=lambda chain: 3 + moves[chain].astype(int))).report()
    assert report["verdict"] == "sampling"


def test_a_chain_that_is_stuck_while_the_others_move_is_named(rng):
    chains = [mixture(rng, 300) for _ in range(3)] + [{"mu": np.tile([0.1, 10.1, 19.9], (300, 1))}]
    assert run_of(chains).report()["odd_chains"] == [3]


def test_a_slow_chain_far_from_the_others_is_named(rng):
    report = run_of(chains_with(rng, x=lambda chain: noise(rng, 1000, 0.97) + 50 * (chain == 2))).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [2])


def test_a_chain_in_another_mode_is_named_although_its_labels_waver(rng):
    run = Run(mixture(rng, 1))
    for chain, centres in enumerate([(0, 10, 105)] * 3 + [(5, 100, 110)]):
        values, zeros = {"mu": centres + noise(rng, (1000, 3))}, np.zeros(1000, np.uint8)
        permutation = np.repeat(shuffles(rng, 10, 3) if chain == 3 else [[0, 1, 2]] * 10, 100, axis=0)
        run.monitor.update(Chunk(chain, 0, values, zeros, zeros), Choice(permutation, zeros, zeros))
    assert run.report()["reason"].startswith("Chain 3 differs from the others in mu under any labelling")
