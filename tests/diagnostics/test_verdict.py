import numpy as np
import pytest

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.errors import InputError
from tests.diagnostics.runs import Run, by_name, mixture, noise, run_of, warned

SAMPLING = ChainStatus("sampling")


def chains_with(rng, draws=1000, count=4, **extras):
    """Agreeing chains, with extra variables given as functions of the chain's number."""
    return [
        {**mixture(rng, draws), **{name: make(chain) for name, make in extras.items()}}
        for chain in range(count)
    ]


def test_chains_that_differ_only_in_labelling_converge(rng):
    chains = [{"mu": np.roll([0, 10, 20], chain) + noise(rng, (1000, 3))} for chain in range(4)]
    report = run_of(chains).report(announced=4)
    assert (report["verdict"], report["odd_chains"], report["warnings"]) == ("converged", [], [])
    assert report["max_rhat"] < 1.01 < 1.5 < report["max_rhat_raw"]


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


def test_announced_chains_must_all_be_present_and_a_late_one_gets_a_hearing(rng):
    run = run_of(chains_with(rng, 2000, 3))
    assert run.report()["verdict"] == "converged"
    report = run.report({3: SAMPLING}, announced=4)
    assert (report["verdict"], report["draws"]["3"]) == ("waiting", 0)
    assert "3 of the 4" in report["reason"]
    run.send(3, mixture(rng, 10))
    assert run.report({3: SAMPLING}, announced=4)["verdict"] == "sampling"
    run.send(3, mixture(rng, 200))
    assert run.report({3: SAMPLING}, announced=4)["verdict"] == "converged"


@pytest.mark.parametrize(("state", "words"), [("stalled", "Nothing has come"), ("closed", "ended with")])
def test_a_dead_chain_does_not_freeze_the_others(rng, state, words):
    run = run_of(chains_with(rng, 20))
    statuses = {0: SAMPLING, 1: SAMPLING, 2: SAMPLING, 3: ChainStatus(state)}
    assert run.report(statuses, announced=4)["verdict"] == "sampling"
    for chain in range(3):
        run.send(chain, mixture(rng, 2000))
    report = run.report(statuses, announced=4)
    assert report["verdict"] == "converged"
    assert report["min_ess_bulk"] > 5000
    assert warned(report, words, "chain 3")


def test_one_chain_is_judged_by_its_halves_with_a_warning(rng):
    report = run_of([mixture(rng, 2000)]).report()
    assert (report["verdict"], report["max_rhat_classic"]) == ("converged", None)
    assert warned(report, "one chain")
    drifting = {**mixture(rng, 2000), "x": noise(rng, 2000) + np.linspace(0, 3, 2000)}
    assert run_of([drifting]).report()["max_rhat"] > 1.1


@pytest.mark.parametrize(
    ("draws", "verdict"), [(0, "waiting"), (1, "waiting"), (3, "waiting"), (4, "sampling"), (5, "sampling")]
)
@pytest.mark.parametrize("count", [1, 4])
def test_tiny_runs_neither_converge_nor_disagree(rng, draws, count, verdict):
    report = run_of(chains_with(rng, draws, count, x=lambda chain: np.full(draws, chain))).report(ended=True)
    assert report["verdict"] == verdict
    assert report["draws"] == {str(chain): draws for chain in range(count)}
    assert (by_name(report)["x"]["mean"] is None) == (draws == 0)


def test_the_reason_says_why_there_is_nothing_yet(rng):
    run = Run(mixture(rng, 1))
    assert run.report()["reason"] == "No draws have arrived yet."
    run.send(0, mixture(rng, 50), warmup=True)
    assert "warm-up" in run.report({0: SAMPLING})["reason"]
    run.send(0, {"mu": np.full((10, 3), np.nan)})
    assert "flagged" in run.report()["reason"]


def test_a_constant_has_no_rhat_and_does_not_hold_up_the_verdict(rng):
    report = run_of(chains_with(rng, c=lambda _: np.full(1000, 0.1))).report()
    row = by_name(report)["c"]
    assert report["verdict"] == "converged"
    assert [row[key] for key in ("mean", "sd", "rhat", "rhat_classic", "mcse_mean")] == [
        0.1,
        0,
        None,
        None,
        0,
    ]


def test_a_sampler_that_never_moves_has_not_converged():
    report = run_of([{"mu": np.tile([0.1, 5.0], (1000, 1))}] * 4).report()
    assert (report["verdict"], report["max_rhat"]) == ("sampling", None)


def test_chains_constant_at_different_values_disagree(rng):
    report = run_of(chains_with(rng, c=lambda chain: np.full(1000, 0.7 if chain == 2 else 0.1))).report()
    assert (report["verdict"], report["odd_chains"], report["max_rhat"]) == ("chains-disagree", [2], None)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("share", [0.001, 0.6, 1])
def test_a_pass_through_variable_that_is_not_finite_only_gets_a_warning(rng, value, share):
    chains = chains_with(rng, x=lambda _: np.where(rng.random(1000) < share, value, noise(rng, 1000)))
    report = run_of(chains).report()
    assert (report["verdict"], by_name(report)["x"]["mean"]) == ("converged", None)
    assert warned(report, "x are NaN or infinite")
    assert run_of(chains, monitor=["mu", "x"]).report()["verdict"] == "sampling"


def test_a_single_component_converges(rng):
    report = run_of([mixture(rng, 1000, (3,)) for _ in range(4)]).report()
    assert (report["verdict"], report["k"], report["ambiguous"]) == ("converged", 1, [])
    assert report["max_rhat"] == report["max_rhat_raw"]


def test_the_limits_can_be_set(rng):
    chains = chains_with(rng, x=lambda chain: noise(rng, 1000) + 0.6 * (chain == 0))
    assert run_of(chains).report()["verdict"] == "chains-disagree"
    assert run_of(chains, max_rhat=1.2, min_ess=20).report()["verdict"] == "converged"
    assert "needs over 9,000" in run_of(chains, max_rhat=1.2, min_ess=9000).report()["reason"]


def test_monitor_narrows_the_verdict_to_variables_or_scalars(rng):
    chains = chains_with(rng, x=lambda chain: noise(rng, (1000, 2, 2)) + np.array([0, 5]) * (chain == 0))
    report = run_of(chains, monitor=["mu", "x[1, 0]"]).report()
    assert report["verdict"] == "converged"
    assert report["max_rhat"] < 1.01 < by_name(report)["x[1,1]"]["rhat"]
    monitored = [row["name"] for row in report["variables"] if row["monitored"]]
    assert monitored == ["mu[0]", "mu[1]", "mu[2]", "x[1,0]"]
    assert run_of(chains, monitor="x[1,1]").report()["odd_chains"] == [0]


@pytest.mark.parametrize(("name", "hint"), [("muu", "did you mean 'mu'"), ("mu[3]", "count from 0")])
def test_a_wrong_monitor_name_is_refused(rng, name, hint):
    with pytest.raises(InputError, match=hint):
        Run(mixture(rng, 1), monitor=name)


def test_what_the_service_and_the_sampler_saw_go_wrong_becomes_warnings(rng):
    run = Run(mixture(rng, 1))
    for chain in range(2):
        logp = noise(rng, 1000) + 3 * chain
        run.send(chain, mixture(rng, 1000), logp=logp, diverging=np.arange(1000) < 7 * chain)
    report = run.report({0: ChainStatus("closed", 12.5, gaps=3, rejected=1, length=1003)})
    assert [report["chains"][0][key] for key in ("rate", "gaps", "rejected", "length")] == [12.5, 3, 1, 1003]
    for words in ("7 draws of chain 1 diverged", "3 draws of chain 0 never", "1 message of", "R-hat of logp"):
        assert warned(report, words)


def test_stopping_needs_successive_converged_reports_with_new_draws_between(rng):
    run = run_of(chains_with(rng))

    def look(draws, centres=(0, 10, 20)):
        for chain in range(4):
            run.send(chain, mixture(rng, draws, centres if chain == 0 else (0, 10, 20)))
        return run.report()["verdict"], run.monitor.should_stop

    assert [look(1) for _ in range(5)] == [("converged", False)] * 5
    assert look(200) == ("converged", False)
    assert run.report(announced=5)["verdict"] == "waiting"
    assert [look(300)[1] for _ in range(3)] == [False, False, True]
    assert look(2000, (0, 14, 20))[1] is False
