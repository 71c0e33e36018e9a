import numpy as np
import pytest

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.errors import InputError
from tests.diagnostics.runs import Run, by_name, chains_with, mixture, noise, run_of, warned

SAMPLING = ChainStatus("sampling")


def test_chains_that_differ_only_in_labelling_converge(rng):
    chains = [{"mu": np.roll([0, 10, 20], chain) + noise(rng, (1000, 3))} for chain in range(4)]
    report = run_of(chains).report(announced=4)
    assert (report["verdict"], report["odd_chains"], report["warnings"]) == ("converged", [], [])
    assert report["max_rhat"] < 1.01 < 1.5 < report["max_rhat_raw"]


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


@pytest.mark.slow
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("share", [0.001, 0.6, 1])
def test_a_pass_through_variable_that_is_not_finite_only_gets_a_warning(rng, value, share):
    chains = chains_with(rng, x=lambda _: np.where(rng.random(1000) < share, value, noise(rng, 1000)))
    report = run_of(chains).report()
    assert (report["verdict"], by_name(report)["x"]["mean"]) == ("converged", None)
    assert warned(report, "x are NaN or infinite")
    assert run_of(chains, monitor=["mu", "x"]).report()["verdict"] == "sampling"


def test_one_nan_does_not_hide_chains_that_are_far_apart(rng):
    chains = chains_with(rng, 300, x=lambda chain: noise(rng, 300) + 10 * (chain == 2))
    chains[0]["x"][17] = np.nan
    report = run_of(chains).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [2])


def test_a_variable_that_switches_without_being_declared_holds_back_converged(rng):
    chains = [each | {"sd": each["mu"] / 5 + noise(rng, (1000, 3))} for each in chains_with(rng)]
    report = run_of(chains).report()
    assert (report["verdict"], report["max_rhat"] < 1.01) == ("check-labels", True)
    assert "add -c 'sd[k]'" in report["reason"]
    assert run_of(chains, components=["mu[k]", "sd[k]"]).report()["verdict"] == "converged"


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
        logp = noise(rng, 1000) * (1 + 9 * chain)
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


@pytest.mark.slow
def test_a_late_chain_that_mixes_slowly_gets_a_longer_hearing(rng):
    run = run_of([mixture(rng, 20_000, rho=0.9) for _ in range(3)])
    late = mixture(rng, 3000, (0, 11, 20), rho=0.9)
    verdicts = []
    for start in range(0, 3000, 300):
        run.send(3, {"mu": late["mu"][start : start + 300]})
        verdicts.append(run.report({3: SAMPLING}, announced=4)["verdict"])
    assert (verdicts[0], verdicts[-1]) == ("sampling", "chains-disagree")
    assert "converged" not in verdicts


def test_a_rare_event_converges(rng):
    assert run_of(chains_with(rng, hit=lambda _: rng.random(1000) < 0.002)).report()["verdict"] == "converged"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_constant_with_rounding_errors_stays_out_of_the_verdict(rng, dtype):
    def total(chain):
        return (1 + np.finfo(dtype).eps * (rng.random(1000) < chain / 4)).astype(dtype)

    report = run_of(chains_with(rng, total=total)).report()
    row = by_name(report)["total"]
    assert (report["verdict"], row["monitored"]) == ("converged", False)
    assert row["rhat"] > 1.1


def test_warm_up_that_was_not_flagged_gets_a_discard_suggested_which_removes_it(rng):
    def report(**options):
        run = Run(chains[0], **options)
        for chain, values in enumerate(chains):
            run.send(chain, values, logp=-(values["x"] ** 2) / 2)
        return run.report()

    start = 1000 * 0.5 ** np.arange(2000)
    chains = chains_with(rng, 2000, x=lambda chain: noise(rng, 2000) + start * (chain == 1))
    [warning] = report()["warnings"]
    assert "start of chain 1" in warning
    mended = report(discard=int(warning.rstrip(".").split()[-1]))
    assert (mended["warnings"], by_name(mended)["x"]["sd"]) == ([], pytest.approx(1, abs=0.05))


def test_modes_group_the_chains_that_agree_with_their_mean_logp(rng):
    run = Run(mixture(rng, 1))
    for chain, (centre, logp) in enumerate([(10, -5), (15, -9), (10, -7), (5, -20), (15, -9), (10, -6)]):
        run.send(chain, mixture(rng, 500, (-20, centre, 40)), logp=logp)
    assert run.report()["modes"] == [
        {"chains": [0, 2, 5], "mean_logp": -6},
        {"chains": [1, 4], "mean_logp": -9},
        {"chains": [3], "mean_logp": -20},
    ]
    assert run.report()["forecast"] is None
    assert run_of(chains_with(rng)).report()["modes"] == [{"chains": [0, 1, 2, 3], "mean_logp": None}]


def test_the_forecast_is_what_the_ess_lacks_at_the_chains_rate(rng):
    run = run_of(chains_with(rng, 500), min_ess=20_000)
    forecast = run.report(dict.fromkeys(range(4), ChainStatus("sampling", rate=25.0)))["forecast"]
    assert forecast["draws"] == pytest.approx(18_000, rel=0.3)
    assert forecast["seconds"] == forecast["draws"] / 100
    assert run.report(ended=True)["forecast"] == {"draws": forecast["draws"], "seconds": None}
    assert run_of(chains_with(rng)).report()["forecast"] == {"draws": 0, "seconds": 0}


@pytest.mark.parametrize("logp", [False, True])
def test_warm_up_is_traced_evenly_however_it_is_split(logp):
    mu = np.arange(100.0)[:, None] + [0, 1000]
    run = Run({"mu": mu})
    for part in np.split(mu, [1, 3, 40, 77]):
        run.send(0, {"mu": part}, logp=-part[:, 0] if logp else None, warmup=True)
    report = run.report()
    assert report["warmup_trace_of"] == ("logp" if logp else "mu[0]")
    assert report["chains"][0]["warmup_trace"] == [-draw if logp else draw for draw in range(0, 100, 4)]
