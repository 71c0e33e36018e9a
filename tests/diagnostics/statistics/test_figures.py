import numpy as np
import pytest

from tests.diagnostics.oracle import arviz_figures, az
from tests.diagnostics.runs import Run, by_name, mixture, noise, run_of, shuffles

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz")


def gelman_rubin(draws):
    m = draws.shape[1]
    within, between = draws.var(axis=1, ddof=1).mean(), m * draws.mean(axis=1).var(ddof=1)
    return np.sqrt(((m - 1) / m * within + between / m) / within)


def assert_equals_arviz(run, chains, names):
    rows = by_name(run.report())
    for name in names:
        published = np.array(run.published(name), float)
        raw = np.array([chain[name] for chain in chains], float)
        for index, scalar in zip(
            np.ndindex(raw.shape[2:]), run.engine.layout.schema[name].scalar_names(), strict=True
        ):
            draws, sent = published[:, :, *index], raw[:, :, *index]
            expected = {
                **arviz_figures(draws),
                "rhat_raw": float(az.rhat(sent)),
                "rhat_classic": gelman_rubin(draws),
                "rhat_classic_raw": gelman_rubin(sent),
                "mean": draws.mean(),
                "sd": draws.std(ddof=1),
                **dict(zip(("q5", "q50", "q95"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True)),
            }
            if name == "rounded" and not az.__version__.startswith("0."):
                del expected["ess_tail"]  # ArviZ 0 and 1 round a quantile between tied values differently
            assert {key: rows[scalar][key] for key in expected} == pytest.approx(expected, rel=1e-8), scalar


@pytest.mark.slow
@pytest.mark.parametrize("draws", [4, 5, 6, 7, 8, 9, 10, 11, 27, 28, 29, 100, 101, 387, 1000, 1501])
@pytest.mark.parametrize("count", [2, 3])
def test_figures_equal_arviz_for_ties_odd_lengths_and_any_autocorrelation(rng, draws, count):
    chains = [
        {
            **mixture(rng, draws, rho=0.5),
            "slow": noise(rng, draws, 0.995),
            "sticky": noise(rng, draws, 0.9),
            "antithetic": noise(rng, draws, -0.7),
            "apart": noise(rng, draws) + 3 * chain,
            "rounded": noise(rng, (draws, 4), 0.3).round(1),
            "tiny": np.exp(60 * noise(rng, draws)),
            "counts": rng.poisson(3, draws),
            "heavy": rng.standard_cauchy(draws).astype(np.float32),
        }
        for chain in range(count)
    ]
    assert_equals_arviz(run_of(chains), chains, chains[0])


@pytest.mark.slow
def test_figures_equal_arviz_on_the_galaxy_posterior(reference):
    posterior = np.load(reference / "posteriors/galaxy_k6.npz")
    chains = [{name: posterior[name][chain] for name in ("w", "mu", "var", "z")} for chain in range(4)]
    run = Run(chains[0], components=["w[k]", "mu[k]", "var[k]"], labels="z")
    for chain, values in enumerate(chains):
        run.send(chain, values, logp=posterior["logp"][chain])
    assert_equals_arviz(run, chains, ["w", "mu", "var"])
    report = run.report()
    assert report["rhat_logp"] == pytest.approx(az.rhat(posterior["logp"]), rel=1e-8)
    assert report["max_rhat_raw"] == pytest.approx(1.059, abs=5e-4)
    assert report["verdict"] == "converged"


def test_every_form_of_layout_is_described_as_published(rng):
    def chain(draws=60):
        return {
            "s2": noise(rng, draws),
            "A": noise(rng, (draws, 2, 2)),
            **mixture(rng, draws, (0, 10)),
            "theta": rng.random(draws).astype(np.float32),
            "s1": noise(rng, draws),
            "B": noise(rng, (draws, 3, 2, 2)),
            "z": rng.integers(1, 3, (draws, 3)),
            "p": rng.dirichlet([1, 1], (draws, 3)),
            "nothing": np.empty((draws, 0)),
        }

    chains = [chain(), chain()]
    run = run_of(
        chains,
        components=["mu[k]", "A[k,k]", "s{k}", "B[:,k,:]"],
        complement="theta",
        labels="z",
        label_base=1,
        probabilities="p",
        match="mu",
        monitor=["z", "p", "s{k}"],
    )
    assert_equals_arviz(run, chains, chains[0])
    rows = by_name(run.report())
    assert list(rows)[:3] == ["s2", "A[0,0]", "A[0,1]"]
    components = {"s2": 1, "s1": 0, "A[1,1]": 1, "A[0,1]": None, "B[2,1,0]": 1, "theta": None, "z[0]": None}
    assert {name: rows[name]["component"] for name in components} == components


def test_moments_keep_their_digits_far_from_zero(rng):
    chains = [{**mixture(rng, 5000), "far": 1e12 + noise(rng, 5000) / 100} for _ in range(2)]
    exact = np.array([chain["far"] for chain in chains]) - 1e12
    row = by_name(run_of(chains).report())["far"]
    assert row["sd"] == pytest.approx(exact.std(ddof=1), rel=1e-10)
    assert row["rhat_classic"] == pytest.approx(gelman_rubin(exact), rel=1e-10)


def test_unequal_chains_count_every_draw(rng):
    chains = [{**mixture(rng, draws), "x": noise(rng, draws, 0.5)} for draws in (3, 41, 9000, 20_000)]
    pooled = np.concatenate([chain["x"] for chain in chains])
    row = by_name(run_of(chains).report())["x"]
    expected = pooled.mean(), pooled.std(ddof=1), np.median(pooled)
    assert (row["mean"], row["sd"], row["q50"]) == pytest.approx(expected)
    # An AR(1) chain is worth (1 - rho) / (1 + rho) of its length.
    assert row["ess_bulk"] == pytest.approx(len(pooled) / 3, rel=0.1)
    assert (row["rhat"], row["rhat_classic"]) == pytest.approx((1, 1), abs=2e-3)


def test_warm_up_discarded_and_flagged_draws_stay_out_of_the_summaries(rng):
    values = {**mixture(rng, 100), "x": noise(rng, 100)}
    values["mu"][[5, 60], 0] = np.nan
    run = Run(values, discard=30)
    run.send(0, values, warmup=np.arange(100) < 40, diverging=np.arange(100) % 10 == 0)
    run.send(1, values)
    report = run.report()
    kept = np.concatenate([np.delete(values["x"][40:], 20), np.delete(values["x"][30:], 30)])
    row = by_name(report)["x"]
    assert (row["mean"], row["q50"]) == pytest.approx((kept.mean(), np.median(kept)))
    assert report["draws"] == {"0": 60, "1": 70}
    counts = [
        [chain[key] for key in ("received", "warmup", "flagged", "divergences")] for chain in report["chains"]
    ]
    assert counts == [[100, 40, 2, 6], [100, 30, 2, 0]]


def test_switch_rate_is_the_share_of_draws_whose_labelling_changed(rng):
    order = np.repeat([[0, 1, 2], [2, 0, 1], [0, 1, 2]], [50, 30, 21], axis=0)
    mu = 100.0 * order + noise(rng, order.shape)
    run = run_of([{"mu": mu}, {"mu": mu[:50]}, {"mu": 100.0 * shuffles(rng, 1, 3)}])
    chains = run.report()["chains"]
    assert [chain["switch_rate"] for chain in chains] == [0.02, 0, None]
    assert chains[0]["mean_margin"] == pytest.approx(run.sent[0][1].margin.mean())
