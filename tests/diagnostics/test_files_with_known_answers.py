"""The verdicts on the shared posteriors and files whose right answers are known, as a user gets them."""

import json

import pytest
from click.testing import CliRunner

from streamrelabel.cli.main import main
from tests.diagnostics.runs import by_name, known_kind, run_of_draws, without_labels


@pytest.fixture
def relabel(reference):
    def report(name, *flags):
        result = CliRunner().invoke(main, ["relabel", str(reference / "misread" / name), "--json", *flags])
        return json.loads(result.stdout)

    return report


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("blocks_assortative", "blocks_disassortative", "hmm_like_emissions", "regressions_on_year"),
        *("covariate_transitions", "identified_overlap"),
    ],
)
def test_the_default_raises_no_alarm_where_the_truth_can_be_told(name):
    draws, options, _ = known_kind(name)
    for given in [(draws, options), *[without_labels(draws, options)] * bool(options["labels"])]:
        report = run_of_draws(*given, max_rhat=1.05, min_ess=100).report()
        assert report["verdict"] == "converged", report["reason"]


@pytest.mark.slow
def test_stick_breaking_fractions_are_not_judged():
    report = run_of_draws(*known_kind("stick_breaking")[:2]).report()
    sticks = [row for row in report["variables"] if row["variable"] == "beta"]
    assert max(row["rhat"] or 0 for row in sticks) > report["max_rhat"]
    assert not any(row["monitored"] for row in sticks)
    assert report["verdict"] == "converged"
    assert report["label_dependent"] == ["beta"]


def test_a_block_model_has_no_overlap(relabel):
    report = relabel("block_model.csv", "-c", "w[k]", "-c", "B[k,k]", "--labels", "z")
    assert (report["verdict"], report["ambiguous"]) == ("converged", [])
    cells = sorted(row["mean"] for row in report["variables"] if row["variable"] == "B")
    assert cells == pytest.approx([0.05] * 6 + [0.2, 0.5, 0.9], abs=0.01)


def test_draws_that_never_switched_converge_as_they_are(relabel):
    report = relabel("no_switching.csv", "-c", "w[k]", "-c", "mu[k]", "-c", "sigma[k]")
    assert (report["verdict"], report["max_rhat"]) == ("converged", report["max_rhat_raw"])
    assert by_name(report)["mu[0]"]["sd"] == pytest.approx(0.1, abs=0.01)


def test_stale_empty_slots_are_spare(relabel):
    report = relabel("stale_empty_slots.csv", "-c", "mu[k]", "--labels", "z")
    assert (report["verdict"], len(report["spare"]), report["occupied"]) == ("converged", 6, {"2": 1})


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("-c", "phi[k]", "--probabilities", "q")])
def test_an_admixture_chain_in_another_mode_disagrees(relabel, flags):
    report = relabel("admixture_odd_chain.csv", *flags)
    assert report["verdict"] == "chains-disagree"
    assert report["odd_chains"] == [1]


def test_chains_that_differ_by_a_sign_get_signed_suggested(relabel):
    assert "add --signed Lambda" in relabel("factor_signs.csv", "-c", "Lambda[:,k]")["reason"]
    assert relabel("factor_signs.csv", "-c", "Lambda[:,k]", "--signed", "Lambda")["verdict"] == "converged"
