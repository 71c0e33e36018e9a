"""`live` with emcee, the quickest real sampler: what it promises whatever the sampler."""

import signal
import tempfile
import threading

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from streamrelabel.adapters.destination import Destination
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.client import link
from streamrelabel.workflows.live import ctrl_c, display, samplers
from tests.running import DEADLINE

pytestmark = [
    pytest.mark.integration,
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("error:.*NOT relabelled"),
]

WALKERS = 16


def ensemble(at_step=lambda step: None):
    """Walkers on two means at -5 and 5, half in each labelling, and two shared slopes at 1 and 3."""
    import emcee

    def log_prob(x):
        at_step(sampler.iteration)
        return -((np.c_[np.sort(x[:, :2]), x[:, 2:]] - [-5, 5, 1, 3]) ** 2).sum(axis=1) / 0.02

    random = np.random.RandomState(1)
    start = random.normal([[-5, 5, 1, 3], [5, -5, 1, 3]] * (WALKERS // 2), 0.1)
    sampler = emcee.EnsembleSampler(
        WALKERS, 4, log_prob, vectorize=True, moves=emcee.moves.GaussianMove(0.01)
    )
    return sampler, emcee.State(start, random_state=random.get_state())


def named(x):
    return {"mu": x[:2], "beta": x[2:]}


def sample(steps=200, at_step=lambda step: None, **options):
    sampler, start = ensemble(at_step)
    return sr.live(sampler.run_mcmc, constrain=named, **options)(start, steps), sampler


def assert_relabelled(tree, sampler):
    own = sampler.get_chain().swapaxes(0, 1)
    np.testing.assert_array_equal(tree["raw_posterior"]["mu"], own[..., :2])
    np.testing.assert_array_equal(tree["posterior"]["mu"], np.sort(own[..., :2]))
    np.testing.assert_array_equal(tree["posterior"]["beta"], own[..., 2:])


def test_with_no_options_it_says_what_it_chose_and_a_shared_variable_stays_put(capsys):
    assert_relabelled(*sample(sort="mu"))
    said = capsys.readouterr().err
    assert "mu[k]" in said
    assert "R-hat" in said.partition("mu[k]")[2]


def test_the_same_seed_gives_what_relabel_makes_of_the_raw_draws():
    tree, _ = sample(components="mu[k]")
    offline = sr.relabel(tree["raw_posterior"].to_dataset(), "mu[k]")
    np.testing.assert_array_equal(tree["posterior"]["mu"], offline["mu"])


def test_auto_stop_ends_the_sampler_once_it_has_converged():
    tree, sampler = sample(1_000_000, components="mu[k]", sort="mu", auto_stop=True, max_rhat=1.05)
    assert sampler.iteration < 1_000_000
    assert_relabelled(tree, sampler)
    assert sr.diagnose(tree, max_rhat=1.05)["verdict"] == "converged"


def test_ctrl_c_returns_the_draws_so_far_and_says_so(capsys):
    handler = signal.getsignal(signal.SIGINT)
    tree, sampler = sample(1000, lambda step: step == 60 and signal.raise_signal(signal.SIGINT), sort="mu")
    assert tree["posterior"].sizes["draw"] == 60
    assert_relabelled(tree, sampler)
    assert signal.getsignal(signal.SIGINT) is handler
    assert "Sampling was interrupted" in capsys.readouterr().err


def test_the_samplers_own_error_is_raised():
    with pytest.raises(ZeroDivisionError):
        sample(at_step=lambda step: 1 / (30 - step))


def until(event):
    """Return an `at_step` that slows the sampler until the event, and then interrupts it."""
    return lambda step: step > 150 and event.wait(0.02) and signal.raise_signal(signal.SIGINT)


def test_reports_come_while_it_samples_with_no_process_socket_or_file(tmp_path, monkeypatch):
    me, shown, seen = psutil.Process(), threading.Event(), []

    def resources():
        return {*me.children(), *me.net_connections("all"), *tmp_path.iterdir()}

    def show(view, report):
        if report["max_rhat"]:
            seen.append((report, resources() - before))
            shown.set()

    monkeypatch.setattr(display.StatusLine, "show", show)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = resources()
    assert_relabelled(*sample(10**6, until(shown), components="mu[k]", sort="mu"))
    report, opened = seen[0]
    assert not opened
    assert (report["ended"], report["announced_chains"]) == (False, WALKERS)
    assert report["chains"][0]["length"] == 10**6


def test_a_failure_of_the_live_view_is_a_warning_and_costs_nothing(monkeypatch):
    failed = threading.Event()
    monkeypatch.setattr(display.StatusLine, "show", lambda *_: failed.set() or 1 / 0)
    with pytest.warns(sr.StreamWarning, match="sampling goes on"):
        assert_relabelled(*sample(10**6, until(failed), components="mu[k]", sort="mu"))


@pytest.mark.parametrize("presses", [1, 2, 3])
def test_ctrl_c_while_the_draws_are_gathered_does_not_lose_them(monkeypatch, capsys, presses):
    gather, left = samplers.tree_of, [signal.SIGINT] * presses

    def impatiently(*arguments):
        while left:
            signal.raise_signal(left.pop())
        return gather(*arguments)

    monkeypatch.setattr(samplers, "tree_of", impatiently)
    monkeypatch.setattr(ctrl_c, "_GRACE_SECONDS", DEADLINE)
    assert_relabelled(*sample(60, components="mu[k]", sort="mu"))
    said = capsys.readouterr().err
    assert ("being gathered" in said, "interrupted" in said) == (presses > 1, False)


def test_ctrl_c_gets_through_once_the_user_has_been_warned(monkeypatch):
    monkeypatch.setattr(ctrl_c, "_GRACE_SECONDS", -1)
    outcomes = []
    with ctrl_c.noting_ctrl_c(Publishers(Destination.checked(None, "run", {}))):
        for _ in range(3):
            try:
                signal.raise_signal(signal.SIGINT)
                outcomes.append("held back")
            except KeyboardInterrupt:
                outcomes.append("raised")
    assert outcomes == ["raised", "held back", "raised"]


def test_the_result_remembers_the_criteria_of_the_last_verdict_shown(monkeypatch):
    shown = []
    monkeypatch.setattr(display.StatusLine, "finish", lambda view, report: shown.append(report))
    tree, _ = sample(components="mu[k]", discard=50, max_rhat=1.5, min_ess=20)
    assert shown[0]["verdict"] == "converged"
    assert sr.diagnose(tree, run="default") == shown[0]


def test_a_call_that_would_store_no_draws_is_refused_before_sampling():
    sampler, start = ensemble(lambda step: 1 / 0)
    with pytest.raises(sr.InputError, match="store=False"):
        sr.live(sampler.run_mcmc, constrain=named)(start, 10, store=False)


def test_a_named_service_that_is_absent_gets_its_draws_saved(own_service, monkeypatch):
    monkeypatch.setattr(link, "PATIENCE_SECONDS", 0.1)
    with pytest.warns(sr.StreamWarning, match="streamrelabel deliver"):
        assert_relabelled(*sample(30, address=own_service().address, components="mu[k]", sort="mu"))


def test_a_pattern_that_does_not_fit_returns_the_raw_draws_with_a_warning():
    with pytest.warns(sr.StreamWarning) as told:
        tree, sampler = sample(30, components="mus[k]")
    assert "NOT relabelled" in str(told[-1].message)
    np.testing.assert_array_equal(tree["posterior"]["mu"], sampler.get_chain().swapaxes(0, 1)[..., :2])


def test_a_misspelt_sort_still_relabels():
    with pytest.warns(sr.StreamWarning, match="NOT sorted.*did you mean 'mu'"):
        tree, _ = sample(30, components="mu[k]", sort="mus")
    assert (tree["posterior"]["mu"].std(["chain", "draw"]) < 1).all()


def test_options_that_leave_the_chains_apart_bring_a_warning():
    with pytest.warns(sr.StreamWarning, match="the verdict is (chains-disagree|check-labels)"):
        sample(2000, components="beta[k]")


@pytest.mark.parametrize(
    ("options", "cause"), [({"lables": "z"}, "did you mean 'labels'"), ({"sort": 3}, "sort must be text")]
)
def test_a_wrong_option_is_refused_before_sampling(options, cause):
    with pytest.raises(sr.InputError, match=cause):
        sr.live(ensemble()[0].run_mcmc, constrain=named, **options)


def test_what_is_no_sampler_is_refused():
    with pytest.raises(sr.InputError, match="uncalled"):
        sr.live(np.mean)
