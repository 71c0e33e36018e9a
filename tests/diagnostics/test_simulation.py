"""The short form of scripts/simulate_verdicts.py: every autocorrelation and every kind of switching."""

import pytest

from scripts.simulate_verdicts import simulate

pytestmark = pytest.mark.slow

RUNS = 5


@pytest.mark.parametrize("scenario", ["labelling only", "Gibbs, labelling only"])
def test_chains_that_differ_only_in_labelling_converge_and_never_disagree(scenario):
    totals = simulate(scenario, RUNS)
    assert (totals["end converged"], totals["ever chains-disagree"]) == (RUNS, 0)


@pytest.mark.parametrize("scenario", ["one mean moved by 1 sd", "Gibbs, merged and split"])
def test_a_chain_in_another_mode_is_named_and_the_run_is_never_stopped(scenario):
    totals = simulate(scenario, RUNS)
    assert (totals["end converged"], totals["stopping rule met"]) == (0, 0)
    assert totals["end naming just the odd chain"] == RUNS
