import numpy as np
import pytest

from tests.diagnostics.runs import by_name, known_kind, noise, report_under, run_of_draws, without_labels
from tests.kinds import generate


def unmoved(draws):
    return np.broadcast_to(np.arange(draws["mu"].shape[-1]), draws["mu"].shape)


@pytest.mark.slow
def test_the_spare_components_of_a_dirichlet_process_decide_nothing():
    draws, options, _ = known_kind("dp_exchangeable")
    report = run_of_draws(draws, options).report()
    assert (report["verdict"], len(report["spare"]), report["ambiguous"]) == ("converged", 9, [])
    assert max(report["occupied"], key=report["occupied"].get) == "3"
    assert all(row["monitored"] != (row["component"] in report["spare"]) for row in report["variables"])


@pytest.fixture
def rare_and_spare(rng):
    """Two large clusters, a rare one, and an empty slot whose mean is stuck elsewhere in each chain."""
    mu = np.array([0.0, 10, 20, 0]) + noise(rng, (4, 500, 4))
    mu[:, :, 3] = 100 * np.arange(4)[:, None]
    return {"w": rng.dirichlet([6000, 4000, 15, 0.1], (4, 500)), "mu": mu}


def test_a_rare_cluster_is_not_spare(rare_and_spare):
    report = report_under(rare_and_spare, {"components": ["w[k]", "mu[k]"]}, unmoved(rare_and_spare))
    assert (report["verdict"], report["spare"]) == ("converged", [3])
    assert report["occupied"]["3"] > 0.95


def test_a_spare_scalar_is_judged_if_monitor_singles_it_out(rare_and_spare):
    options = {"components": ["w[k]", "mu[k]"], "monitor": ["w", "mu[3]"]}
    report = report_under(rare_and_spare, options, unmoved(rare_and_spare))
    assert (report["verdict"], "in mu[3]" in report["reason"]) == ("chains-disagree", True)


def test_labels_give_the_exact_number_of_occupied_components(rng):
    z = np.tile(np.repeat([0, 1], 20), (4, 500, 1))
    z[:, ::5, 0] = 2
    draws = {"mu": np.array([0, 10, 20, 30]) + noise(rng, (4, 500, 4)), "z": z}
    report = report_under(draws, {"labels": "z"}, unmoved(draws))
    assert (report["spare"], report["occupied"]) == ([2, 3], {"2": 0.8, "3": 0.2})


def test_a_cluster_that_only_one_chain_has_is_not_spare(rng):
    z = np.tile(np.repeat([0, 1], 20), (4, 500, 1))
    z[3, :, :10] = 2
    mu = np.array([0, 10, 20]) + noise(rng, (4, 500, 3))
    mu[:3, :, 2] = 50 + 10 * noise(rng, (3, 500))
    report = report_under({"mu": mu, "z": z}, {"labels": "z"}, unmoved({"mu": mu}))
    assert (report["verdict"], report["spare"], report["odd_chains"]) == ("chains-disagree", [], [3])


def test_a_run_without_weights_or_labels_has_no_occupancy(rng):
    draws = {"mu": np.array([0, 10]) + noise(rng, (2, 200, 2))}
    report = report_under(draws, {}, unmoved(draws))
    assert (report["spare"], report["occupied"]) == ([], None)


def padded(rng, presence):
    mu = np.array([0.0, 10, 20, 30]) + noise(rng, (4, 1000, 4))
    mu[rng.random(mu.shape) > np.array(presence)[:, None]] = np.nan
    return {"mu": mu}


def test_a_padded_component_is_described_by_the_draws_that_have_it(rng):
    draws = padded(rng, [[1, 0.7, 0.1, 0]] * 4)
    report = report_under(draws, {"padded": True}, unmoved(draws))
    assert (report["verdict"], report["spare"], report["warnings"]) == ("converged", [2, 3], [])
    present, row = draws["mu"][:, :, 1][~np.isnan(draws["mu"][:, :, 1])], by_name(report)["mu[1]"]
    assert (row["mean"], row["sd"], row["q50"]) == pytest.approx(
        (present.mean(), present.std(ddof=1), np.median(present))
    )
    assert (row["ess_bulk"], row["rhat_raw"]) == pytest.approx((len(present), row["rhat"]), rel=0.25)
    counts = np.bincount((~np.isnan(draws["mu"])).sum(axis=2).ravel())[1:] / 4000
    assert list(report["occupied"].values()) == pytest.approx(counts, abs=0.02)


def test_padded_chains_with_different_numbers_of_components_disagree(rng):
    draws = padded(rng, [[1, 1, 0.1, 0]] * 3 + [[1, 1, 0.8, 0]])
    report = report_under(draws, {"padded": True}, unmoved(draws))
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [3])
    assert "count(components)" in report["reason"]


@pytest.mark.slow
def test_either_half_of_a_split_cluster_may_keep_its_label():
    draws, options, _ = generate("dirichlet_process", seed=3, draws=500, switching="chain")
    assert run_of_draws(draws, options, block=25).report()["verdict"] == "converged"


@pytest.mark.slow
def test_a_method_that_gives_clusters_to_spare_labels_is_found():
    draws, options = without_labels(*generate("sparse", draws=400)[:2])
    assert run_of_draws(draws, options, method="minvar").report()["verdict"] == "check-labels"


def test_weights_alone_give_no_number_of_occupied_components(rng):
    draws = {
        "w": rng.dirichlet([4.5, 43, 2.5], (2, 300)),
        "mu": np.array([0, 10, 20]) + noise(rng, (2, 300, 3)),
    }
    report = report_under(draws, {"components": ["w[k]", "mu[k]"]}, unmoved(draws))
    assert (report["spare"], report["occupied"]) == ([], None)
    assert report["component_tables"]["k"]["shares"] == pytest.approx([0.09, 0.86, 0.05], abs=0.01)
