"""`live` with emcee, the quickest real sampler: what it promises whatever the sampler."""

import signal
import threading

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from streamrelabel.client import link
from streamrelabel.workflows.live import display
from tests.running import eventually

pytestmark = [
    pytest.mark.integration,
    pytest.mark.usefixtures("private"),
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


def test_ctrl_c_returns_the_draws_so_far():
    handler = signal.getsignal(signal.SIGINT)
    tree, sampler = sample(1000, lambda step: step == 60 and signal.raise_signal(signal.SIGINT), sort="mu")
    assert tree["posterior"].sizes["draw"] == 60
    assert_relabelled(tree, sampler)
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_samplers_own_error_is_raised():
    with pytest.raises(ZeroDivisionError):
        sample(at_step=lambda step: 1 / (30 - step))


@pytest.mark.parametrize("moment", ["starting", "reporting"])
def test_a_service_that_is_killed_costs_nothing_and_leaves_no_spool(tmp_path, monkeypatch, moment):
    reported, killed = threading.Event(), []

    def services():
        return [each for each in psutil.Process().children() if "--private=" in " ".join(each.cmdline())]

    def kill(step):
        if not killed and (moment == "starting" or reported.wait(0.1)):
            killed.append(eventually(services)[0])
            killed[0].kill()

    monkeypatch.setattr(display.StatusLine, "show", lambda *_: reported.set())
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path))
    assert_relabelled(*sample(1000, at_step=kill, components="mu[k]", sort="mu"))
    assert killed
    assert not list(tmp_path.iterdir())


def test_a_service_that_cannot_start_is_a_warning(monkeypatch):
    monkeypatch.setattr(display.LocalService, "__init__", lambda *_, **__: 1 / 0)
    with pytest.warns(sr.StreamWarning, match="sampling goes on"):
        assert_relabelled(*sample(components="mu[k]", sort="mu"))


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
