import json

import numpy as np
import pytest

from streamrelabel import limits
from streamrelabel.diagnostics import selection
from streamrelabel.errors import InputError
from tests.diagnostics.runs import Run, by_name, mixture, noise, run_of, warned


@pytest.fixture
def little_room(monkeypatch):
    monkeypatch.setattr(selection, "MOST_SCALARS", 100)
    monkeypatch.setattr(selection, "SAMPLE_SCALARS", 12)


def test_a_huge_variable_is_sampled_evenly_and_the_rest_stay_whole(rng):
    chains = [{"log_lik": rng.random((20, 200_000), np.float32), **mixture(rng, 20)} for _ in range(2)]
    run = run_of(chains)
    report = run.report()
    assert list(by_name(report)) == [
        *(f"log_lik[{n}]" for n in range(0, 200_000, 200)),
        "mu[0]",
        "mu[1]",
        "mu[2]",
    ]
    assert report["left_out"] == {"log_lik": 199_000}
    assert warned(report, "199,000 values of log_lik")
    assert len(json.dumps(report)) < limits.MESSAGE_BYTES / 100
    assert sum(array.nbytes for array in run.monitor.state().values()) < 1e6


@pytest.mark.slow
def test_sampled_variables_of_every_role_have_the_figures_of_their_published_draws(rng, little_room):
    def chain(draws=40):
        return {
            **mixture(rng, draws, (0, 10)),
            "topics": noise(rng, (draws, 30, 2, 20)),
            **{name: noise(rng, (draws, 200)) for name in ("c_1", "c_2", "log_lik")},
            "theta": rng.random((draws, 300)),
            "z": rng.integers(0, 2, (draws, 500)),
        }

    chains = [chain(), chain()]
    options = {"components": ["mu[k]", "topics[:,k,:]", "c_{k}[:]"], "complement": "theta", "labels": "z"}
    run = run_of(chains, **options, monitor=["mu", "z"])
    report = run.report()
    published = {name: np.concatenate(run.published(name)) for name in chains[0]}
    for row in report["variables"]:
        index = json.loads(row["name"].removeprefix(row["variable"]))
        draws = published[row["variable"]][:, *index]
        assert (row["mean"], row["q50"]) == pytest.approx((draws.mean(), np.median(draws))), row["name"]
    for name, draws in published.items():
        listed = sum(row["variable"] == name for row in report["variables"])
        assert 0 < listed == draws[0].size - report["left_out"].get(name, 0) <= 12


def test_monitor_picks_scalars_out_of_a_huge_variable(rng, little_room):
    chains = [{**mixture(rng, 500), "x": noise(rng, (500, 20, 30))} for _ in range(4)]
    chains[1]["x"][:, 7, 11] += 3
    report = run_of(chains, monitor=["x[7,11]", "x[19,2]"]).report()
    assert [name for name, row in by_name(report).items() if row["monitored"]] == ["x[7,11]", "x[19,2]"]
    assert report["reason"].startswith("Chain 1 differs from the others in x[7,11]")
    with pytest.raises(InputError, match="name fewer"):
        Run(chains[0], monitor=[f"x[{n},{n}]" for n in range(11)])


def test_of_many_small_variables_the_components_come_first(rng, little_room):
    report = run_of([{**{f"b{n}": noise(rng, 10) for n in range(120)}, **mixture(rng, 10)}]).report()
    assert list(by_name(report))[-4:] == ["b96", "mu[0]", "mu[1]", "mu[2]"]
    assert report["left_out"] == {f"b{n}": 1 for n in range(97, 120)}


@pytest.mark.slow
def test_a_run_of_which_nothing_fits_is_never_called_converged(rng, little_room):
    report = run_of([{"A": noise(rng, (200, 11, 11))}] * 2, components="A[k,k]").report()
    assert (report["verdict"], report["variables"], report["left_out"]) == ("sampling", [], {"A": 121})
