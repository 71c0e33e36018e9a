"""What other samplers write, from the file to the relabelled draws, with no options but those suggested."""

import json
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
from click.testing import CliRunner

from streamrelabel.cli.main import main
from tests.formats.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
DRAWS = 600
SOURCES = np.array([[1.0, 2.0, 0.5], [2.0, 5.0, 0.9], [1.5, 8.0, 1.4]])


@pytest.fixture
def rng():
    return np.random.default_rng(26)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "draws"


def relabel(path, *flags):
    """Return the report and the draws, having added the first line that each refusal offers."""
    out, flags = path.with_name("out.csv"), list(flags)
    for _ in range(3):
        result = CliRunner().invoke(main, ["relabel", str(path), "--json", "--out", str(out), *flags])
        if not result.exit_code:
            chains = read(out).values()
            draws = {name: np.concatenate([each[name] for each in chains]) for name in next(iter(chains))}
            return json.loads(result.stdout), draws
        offers = [line for line in result.stderr.split("\n") if line.startswith("  --")]
        assert offers, (result.stderr, result.exception)
        flags += shlex.split(offers[0], comments=True)
    raise AssertionError(result.stderr)


def shuffled(rng, array):
    """Put the components on the second axis in a new order at each draw."""
    return np.array([rng.permutation(draw) for draw in array])


def sources(rng, k=3, width=2):
    return rng.normal(SOURCES[:k, :width], 0.05, (DRAWS, k, width))


def with_strays(rng, truth, slots):
    """Add slots that now and then hold something else, and shuffle them all."""
    strays = rng.uniform(0, 10, (len(truth), slots - truth.shape[1], truth.shape[2]))
    strays[rng.random(strays.shape[:2]) < 0.7] = np.nan
    return shuffled(rng, np.concatenate([truth, strays], axis=1))


def assert_recovers(found, truth, share=1.0):
    """Each true component, on the second axis, must keep to one place."""
    same = np.isclose(found[:, :, None], truth[:, None]).all(axis=3)
    assert (same.mean(axis=0).max(axis=0) >= share).all()


def test_bilby(rng, path):
    raw = shuffled(rng, truth := sources(rng))
    columns = {f"{name}_{k}": raw[:, k, at] for k in range(3) for at, name in enumerate(["height", "centre"])}
    posterior = {"__dataframe__": True, "content": columns | {"log_likelihood": rng.normal(size=DRAWS)}}
    result = {"search_parameter_keys": list(columns), "posterior": posterior}
    path.write_text(json.dumps(result, default=np.ndarray.tolist))
    _, draws = relabel(path)
    assert_recovers(np.stack([draws[name] for name in columns], axis=1).reshape(DRAWS, 3, 2), truth)


def test_emcee(rng, path):
    truth = sources(rng, 2, 3)
    walkers = np.array([each[:, :: (-1) ** at] for at, each in enumerate(np.split(truth, 6))])
    with h5py.File(path, "w") as file:
        file["mcmc/chain"] = np.pad(walkers.reshape(6, 100, 6).swapaxes(0, 1), [(0, 20), (0, 0), (0, 0)])
        file["mcmc/log_prob"] = rng.normal(size=(120, 6))
        file["mcmc"].attrs.update(iteration=100, nwalkers=6, ndim=6)
    report, draws = relabel(path)
    assert len(report["chains"]) == 6
    assert_recovers(draws["theta"], truth)


def test_eryn(rng, path):
    cold = with_strays(rng, truth := sources(rng), 5).reshape(4, 150, 5, 2).swapaxes(0, 1)
    chain = np.stack([cold, rng.uniform(0, 10, cold.shape)], axis=1)
    with h5py.File(path, "w") as file:
        file["mcmc/chain/pulse"], file["mcmc/inds/pulse"] = (
            np.nan_to_num(chain, nan=7),
            ~np.isnan(chain[..., 0]),
        )
        file["mcmc/log_like"], file["mcmc/log_prior"] = rng.normal(size=(2, 150, 2, 4))
        file["mcmc"].attrs.update(iteration=150, nwalkers=4, ntemps=2)
    assert_recovers(relabel(path)[1]["pulse"], truth, 0.98)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["feather", "parquet"])
def test_slots_in_numbered_columns(rng, path, kind):
    raw = with_strays(rng, truth := sources(rng, width=3), 6)
    packed = np.take_along_axis(raw, np.isnan(raw).argsort(axis=1, kind="stable"), 1)
    table = pd.DataFrame(packed.reshape(DRAWS, -1)).rename(columns=str).assign(slots=6, width=3)
    getattr(table, f"to_{kind}")(path)
    report, draws = relabel(path)
    assert report["k"] == 6
    assert_recovers(draws["x"], truth, 0.98)


@pytest.mark.parametrize("kind", ["rds", "pandas", "no header"])
def test_labels_without_names(rng, path, kind):
    truth = np.where(
        rng.random((300, 30)) < 0.03, rng.integers(5, size=(300, 30)), np.repeat([0, 1, 2], [12, 10, 8])
    )
    table = pd.DataFrame([rng.permutation(5)[draw] for draw in truth])
    if kind == "rds":
        rdata.write_rds(path, (table + 1).astype("i4").set_axis([str(at + 1) for at in range(30)], axis=1))
    else:
        table.to_csv(path) if kind == "pandas" else np.savetxt(path, table, "%d")
    report, draws = relabel(path, *["--labels", "z", "-k", "5"] * (kind == "no header"))
    modal = pd.DataFrame(draws["z"]).mode().iloc[0]
    assert (report["k"], modal.value_counts().tolist()) == (5, [12, 10, 8])
    assert (draws["z"] == modal.to_numpy()).mean() > 0.96


def mplus_table(rng, k):
    truth, weights = sources(rng, k), rng.dirichlet(200 * np.arange(1, k + 1), DRAWS)
    raw = shuffled(rng, np.dstack([truth, weights]))
    names = [f"%C#{c + 1}%:.{name}" for c in range(k) for name in ("MEAN.A", "A")]
    names += [f"[.C#{c + 1}.]" for c in range(k - 1)]
    values = np.c_[raw[..., :2].reshape(DRAWS, -1), np.log(raw[:, :-1, 2] / raw[:, -1:, 2])]
    counters = {"Chain.number": np.arange(DRAWS) // 300 + 1, "Iteration.number": np.arange(DRAWS) % 300 + 1}
    columns = {f"Parameter.{at + 1}_{name}": values[:, at] for at, name in enumerate(names)}
    return pd.DataFrame(counters | columns), truth, weights


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3])
def test_mplus(rng, path, k):
    table, truth, weights = mplus_table(rng, k)
    table.to_csv(path, index=False)
    report, draws = relabel(path)
    odds = np.exp(np.stack([*(draws[f"logit.C#{c + 1}"] for c in range(k - 1)), np.zeros(DRAWS)], axis=1))
    means = np.stack([draws[f"%C#{c + 1}%:.MEAN.A"] for c in range(k)], axis=1)
    assert len(report["chains"]) == 2
    assert_recovers(np.dstack([means, odds / odds.sum(axis=1)[:, None]]), np.dstack([truth[..., 0], weights]))


def test_mplus_with_no_header(rng, path):
    table, truth, _ = mplus_table(rng, 2)
    np.savetxt(path, table, "%16.9E")
    report, draws = relabel(path)
    assert_recovers(draws["x"], truth)
    assert (len(report["chains"]), len(set(np.sign(draws["shared"][:, 0])))) == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["arrays", "cube", "inside", "two fits"])
def test_r_objects(rng, path, kind):
    raw = shuffled(rng, truth := np.dstack([sources(rng)[..., 1], rng.dirichlet([100, 200, 300], DRAWS)]))
    table = pd.DataFrame(
        {f"{name}[{k + 1}]": raw[:, k, at] for at, name in enumerate(["mu", "w"]) for k in range(3)}
    )
    chains = {f"chain{at + 1}": table[200 * at :][:200].reset_index(drop=True) for at in range(3)}
    objects = {
        "arrays": {"mu": raw[..., 0], "w": raw[..., 1], "lp__": rng.normal(size=DRAWS)},
        "cube": raw,
        "inside": {"samples": chains, "WAIC": 512.0},
        "two fits": {"marginal": table, "plain": table},
    }
    (rdata.write_rda if kind == "two fits" else rdata.write_rds)(path, objects[kind])
    report, draws = relabel(path)
    assert len(report["chains"]) == (3 if kind == "inside" else 1)
    assert_recovers(draws["x"] if kind == "cube" else np.dstack([draws["mu"], draws["w"]]), truth)


def test_a_matrix_of_features_for_each_draw(rng, path):
    truth = (np.arange(12) // 4 == np.arange(3)[:, None]) ^ (rng.random((150, 3, 12)) < 0.03)
    extra = rng.random((150, 1, 12)) < 0.15
    matrices = [
        rng.permutation(np.r_[own, more[: rng.integers(2)]]).T * 1.0
        for own, more in zip(truth, extra, strict=True)
    ]
    rdata.write_rds(path, matrices)
    assert_recovers(relabel(path)[1]["x"].swapaxes(1, 2), truth, 0.98)


def test_replicates_that_take_turns(rng, path):
    truth = np.dstack([sources(rng)[..., 1], rng.dirichlet([100, 200, 300], DRAWS)])
    raw, pi = (
        np.where(np.arange(DRAWS)[:, None, None] % 2, truth[:, ::-1], truth),
        rng.dirichlet([90, 50, 10], DRAWS),
    )
    named = {"rates": raw[..., 0], "freqs": raw[..., 1], "pi": pi}
    columns = {f"{name}[{k + 1}]": array[:, k] for name, array in named.items() for k in range(3)}
    counters = {"Iteration": np.arange(DRAWS) // 2 * 10, "Replicate_ID": np.arange(DRAWS) % 2}
    pd.DataFrame(counters | columns).to_csv(path, sep="\t", index=False)
    draws, order = relabel(path)[1], np.argsort(np.arange(DRAWS) % 2, kind="stable")
    assert_recovers(np.dstack([draws["rates"], draws["freqs"]]), truth[order])
    np.testing.assert_allclose(draws["pi"], pi[order])


@pytest.mark.parametrize("flags", [["--discard", "10%"], ["--monitor", "shifts", "--monitor", "logLik"]])
def test_a_trace_with_no_components(rng, path, flags):
    columns = {"shifts": rng.poisson(2, 2000), "logLik": rng.normal(-260, 2, 2000)}
    pd.DataFrame({"generation": 1000 * np.arange(2000), **columns}).to_csv(path, index=False)
    report, draws = relabel(path, *flags)
    assert (report["verdict"], report["chains"][0]["warmup"]) == ("converged", 200 * ("10%" in flags))
    np.testing.assert_equal({name: draws[name] for name in columns}, columns)


def test_loadings_with_words_as_indices(rng, path):
    truth = rng.normal([[0.8, 0.7, 0.8, 0, 0.1, -0.3], [0, 0.1, -0.1, 0.8, 0.7, 0.9]], 0.05, (DRAWS, 2, 6))
    raw = shuffled(rng, truth * rng.choice([-1, 1], (DRAWS, 2, 1)))
    columns = {f"Lambda1[sp{i} (S{i}), factor{k}]": raw[:, k, i] for i in range(6) for k in range(2)}
    pd.DataFrame(columns).to_csv(path, index=False)
    found = relabel(path, "-c", "Lambda1[:,k]", "--signed", "Lambda1")[1]["Lambda1"].swapaxes(1, 2)
    assert_recovers(found * np.sign(found[0].sum(axis=1))[:, None], truth)
