import numpy as np
import pandas as pd
import pytest

from tests.diagnostics.runs import Run, by_name, mixture, noise, run_of, shuffles, warned


def stan_chains(folder, vectors, scalars=()):
    tables = [pd.read_csv(path, comment="#") for path in sorted(folder.glob("*.csv"))]
    return [
        {name: table.filter(regex=rf"^{name}\.").to_numpy() for name in vectors}
        | {name: table[name].to_numpy() for name in scalars}
        for table in tables
    ]


def allocations(rng, draws, truth, k=3):
    """Labels that are right nine times in ten, under a new random naming at every draw."""
    z = np.where(rng.random((draws, len(truth))) < 0.9, truth, rng.integers(0, 3, (draws, len(truth))))
    return np.take_along_axis(shuffles(rng, draws, k), z, axis=1)


@pytest.mark.slow
def test_the_galaxy_components_that_wander_are_ambiguous_and_the_slow_group_is_not(reference):
    posterior = np.load(reference / "posteriors/galaxy_k6.npz")
    chains = [{name: posterior[name][chain] for name in ("w", "mu", "var")} for chain in range(4)]
    report = run_of(chains, components=["w[k]", "mu[k]", "var[k]"]).report()
    mu = [row for row in report["variables"] if row["variable"] == "mu"]
    wanderers = sorted(row["component"] for row in sorted(mu, key=lambda row: row["sd"])[-2:])
    slow = min(mu, key=lambda row: abs(row["q50"] - 9.7))["component"]
    assert wanderers in report["ambiguous"]
    assert not any(slow in pair for pair in report["ambiguous"])
    assert warned(report, "overlap")


def test_well_separated_stan_components_are_not_ambiguous(reference):
    chains = stan_chains(reference / "sampler-output/cmdstan_k3", ["w", "mu", "sigma"])
    report = run_of(chains, components=["w[k]", "mu[k]", "sigma[k]"]).report()
    assert (report["verdict"], report["ambiguous"], report["warnings"]) == ("converged", [], [])


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "overlaps"), [(0, True), (1, True), (5, False)])
def test_only_the_pair_that_overlaps_is_ambiguous(rng, gap, overlaps):
    report = run_of([mixture(rng, 1000, (-30, 0, gap, 30)) for _ in range(2)]).report()
    middle = [row["component"] for row in report["variables"] if abs(row["mean"]) < 10]
    assert report["ambiguous"] == ([middle] if overlaps else [])


def test_components_told_apart_by_one_variable_of_two_are_not_ambiguous(rng):
    chains = [
        {"mu": noise(rng, (1000, 2)), "var": np.exp(mixture(rng, 1000, (0, 8))["mu"])} for _ in range(2)
    ]
    assert run_of(chains, components=["mu[k]", "var[k]"]).report()["ambiguous"] == []


def test_an_undeclared_vector_whose_components_differ_only_in_spread_gets_its_pattern_suggested(reference):
    chains = stan_chains(reference / "sampler-output/cmdstan_k3", ["w", "mu", "sigma"])
    assert "add -c 'w[k]' -c 'sigma[k]'" in run_of(chains).report()["reason"]


def test_an_undeclared_scalar_weight_gets_the_complement_suggested(shared):
    chains = stan_chains(shared / "data/sampler-output/cmdstan_k2", ["mu", "sigma"], ["theta"])
    report = run_of(chains, components=["mu[k]", "sigma[k]"]).report()
    assert report["verdict"] == "chains-disagree"
    assert "add --complement theta" in report["reason"]
    assert warned(report, "add --complement theta")
    mended = run_of(chains, components=["mu[k]", "sigma[k]"], complement="theta").report()
    assert (mended["verdict"], mended["warnings"]) == ("converged", [])


@pytest.mark.slow
@pytest.mark.parametrize("bystanders", [0, 100])
@pytest.mark.parametrize("every_draw", [False, True])
def test_each_undeclared_variable_that_switches_gets_its_option_and_no_other_does(
    rng, every_draw, bystanders
):
    def chain(number, draws=300):
        order = shuffles(rng, draws, 3) if every_draw else np.tile(np.roll([0, 1, 2], number), (draws, 1))
        names = order.argsort(axis=1)
        sizes = order + noise(rng, order.shape) / 4
        return {
            **{f"b{each}": noise(rng, draws) for each in range(bystanders)},
            "mu": 10.0 * order + noise(rng, order.shape),
            "sigma": np.exp(sizes),
            "loadings": order[:, None, :] + noise(rng, (draws, 2, 3)) / 4,
            "A": 3.0 * order[:, :, None] + 2 * order[:, None, :] + noise(rng, (draws, 3, 3)) / 4,
            "z": names[:, [0, 0, 1, 2, 2]],
            "stan_z": names[:, [0, 1, 1, 2]] + 1.0,
            **{f"s_{label + 1}": sizes[:, label] for label in range(3)},
            "slopes": np.arange(3) + noise(rng, (draws, 3)),
            "exchangeable": noise(rng, (draws, 3), 0.9),
            "counts": rng.integers(0, 3, (draws, 5)),
        }

    report = run_of([chain(number) for number in range(3)]).report()
    assert [warning.split(": add ")[1] for warning in report["warnings"]] == [
        "-c 'sigma[k]'.",
        "-c 'loadings[:,k]'.",
        "-c 'A[k,k]'.",
        "--labels z.",
        "--labels stan_z --label-base 1.",
        "-c 's_{k}'.",
    ]


def test_slow_variables_that_only_happen_to_differ_get_no_suggestion(rng):
    def chain(number):
        slow = {f"v{each}": noise(rng, (200, 2), 0.99) for each in range(30)}
        return {"mu": np.roll([0, 10], number) + noise(rng, (200, 2)), **slow}

    assert run_of([chain(number) for number in range(4)]).report()["warnings"] == []


def test_labels_and_probabilities_stay_out_of_the_variables_unless_monitored(rng):
    chains = [
        {**mixture(rng, 1000), "z": rng.integers(0, 3, (1000, 5)), "p": rng.dirichlet([1] * 3, (1000, 5))}
        for _ in range(2)
    ]
    roles = {"labels": "z", "probabilities": "p"}
    assert list(by_name(run_of(chains, **roles).report())) == ["mu[0]", "mu[1]", "mu[2]"]
    assert list(by_name(run_of(chains, monitor="z[4]", **roles).report()))[3:] == ["z[4]"]


def test_classification_is_the_mean_over_the_published_draws_after_warm_up(rng):
    z, p = rng.integers(1, 4, (200, 2, 5)).astype(float), rng.dirichlet([1] * 3, (200, 7))
    run = run_of(
        [{**mixture(rng, 200), "z": z, "p": p}], labels="z", label_base=1, probabilities="p", discard=50
    )
    found = run.monitor.classification()
    np.testing.assert_allclose(found["z"], (run.published("z")[0][50:, ..., None] == [1, 2, 3]).mean(axis=0))
    np.testing.assert_allclose(found["p"], run.published("p")[0][50:].mean(axis=0))


def test_a_run_of_labels_alone_is_judged_on_what_each_component_holds(rng):
    truth = np.repeat([0, 1, 2], [10, 20, 30])
    run = run_of([{"z": allocations(rng, 1000, truth, 8)} for _ in range(4)], components=(), labels="z", k=8)
    report = run.report()
    assert (report["verdict"], report["ambiguous"]) == ("converged", [])
    shares = [row["mean"] for row in report["variables"] if row["variable"] == "share(z)"]
    np.testing.assert_allclose(shares, np.bincount(np.ravel(run.published("z")), minlength=8) / 240_000)


@pytest.mark.parametrize("role", ["labels", "probabilities"])
def test_groups_of_the_same_sizes_with_other_members_disagree(rng, role):
    truth = np.repeat([0, 1, 2], 20)
    labels = [allocations(rng, 500, np.roll(truth, 7 * (chain == 3))) for chain in range(4)]
    chains = [{"z": z if role == "labels" else 0.97 * np.eye(3)[z] + 0.01} for z in labels]
    report = run_of(chains, components=(), k=3, **{role: "z"}).report()
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [3])


def test_labels_that_share_one_group_at_random_are_ambiguous(rng):
    z = np.hstack([np.zeros((1000, 30), int), rng.integers(1, 3, (1000, 40))])
    values = {"z": np.take_along_axis(shuffles(rng, 1000, 3), z, axis=1)}
    run = Run(values, components=(), labels="z", k=3)
    run.send(0, values)
    clear = run.monitor.classification()["z"][0].argmax()
    assert run.report()["ambiguous"] == [[label for label in range(3) if label != clear]]


def test_a_shared_vector_that_was_declared_is_contradicted_once_the_labels_switch(rng):
    def draws(count, switching):
        mu = mixture(rng, count, (0, 10))["mu"] if switching else np.array([0, 10]) + noise(rng, (count, 2))
        return {"mu": mu, "beta": np.array([0.5, -0.5]) + noise(rng, (count, 2)) / 10}

    run = run_of([draws(1000, False)], components=["mu[k]", "beta[k]"], match="mu")
    assert run.report()["verdict"] == "converged"
    run.send(0, draws(1000, True))
    report = run.report()
    assert report["verdict"] == "check-labels"
    assert "beta[k]" in report["reason"]
