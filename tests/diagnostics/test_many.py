"""Many scalars, and many short chains."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from tests.diagnostics.runs import by_name, chains_with, mixture, noise, run_of, warned


@pytest.mark.slow
def test_five_thousand_independent_scalars_converge(rng):
    report = run_of(chains_with(rng, 250, x=lambda _: noise(rng, (250, 5000)))).report()
    assert report["max_rhat"] > 1.01
    assert report["verdict"] == "converged"
    assert "of 5,003 that miss by no more than chance" in report["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stuck", "shifted", "slow"])
def test_one_bad_scalar_among_many_is_found(rng, fault):
    chains = chains_with(rng, 250, x=lambda _: noise(rng, (250, 1500)))
    if fault == "stuck":
        chains[2]["x"][:, 777] = 0.1
    elif fault == "shifted":
        chains[2]["x"][:, 777] += 0.7
    else:
        for chain in chains:
            chain["x"][:, 777] = noise(rng, 250, 0.7)
    report = run_of(chains).report()
    assert report["verdict"] != "converged"
    assert "x[777]" in report["reason"]


@pytest.mark.parametrize(("count", "draws", "superchains"), [(32, 11, 8), (12, 4, 2), (6, 50, 6)])
def test_nested_rhat_equals_arviz_stats(rng, count, draws, superchains):
    chains = chains_with(rng, draws, count, x=lambda chain: noise(rng, draws, 0.8) + chain // 4 / 5)
    run, ids = run_of(chains, superchains=superchains), np.repeat(range(superchains), count // superchains)
    rows = by_name(run.report())
    for figure, values in (
        (rows["x"]["rhat"], np.array(run.published("x"))),
        (rows["mu[1]"]["rhat"], np.array(run.published("mu"))[:, :, 1]),
        (rows["mu[1]"]["rhat_raw"], np.array([chain["mu"][:, 1] for chain in chains])),
    ):
        assert figure == pytest.approx(array_stats.rhat_nested(values, ids), rel=1e-10)


@pytest.mark.slow
def test_many_short_chains_converge_only_as_superchains(rng):
    chains = [mixture(rng, 50, rho=0.5) for _ in range(256)]
    report = run_of(chains).report()
    assert report["verdict"] == "sampling"
    assert warned(report, "--superchains")
    assert run_of(chains, superchains=8).report()["verdict"] == "converged"
    chains[:32] = [mixture(rng, 50, (0, 11, 20), rho=0.5) for _ in range(32)]
    assert "nested R-hat of mu[" in run_of(chains, superchains=8).report()["reason"]


def test_more_superchains_than_chains_are_never_converged(rng):
    report = run_of(chains_with(rng), superchains=8).report()
    assert report["verdict"] == "waiting"
    assert "check --superchains" in report["reason"]
