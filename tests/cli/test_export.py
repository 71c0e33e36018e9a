import csv
import os
import threading

import arviz as az
import cmdstanpy
import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from tests.formats import layouts
from tests.running import DEADLINE
from tests.streams import COMPONENTS, final_report, flip_bit, publish, received, switching

pytestmark = pytest.mark.slow

WARMUP, DRAWS = 20, 300


@pytest.fixture
def export(cli, service, tmp_path):
    def run_export(run, name, *flags):
        result = cli("export", run, "--store", service.store, "--out", tmp_path / name, *flags)
        assert result.returncode == 0, result.stderr
        return result.stderr

    return run_export


@pytest.fixture(scope="module")
def sent(service):
    """The raw draws, of shape (2, draws, 3), of the ended run ``exported``."""
    chains = [switching(WARMUP + DRAWS, seed)["mu"] for seed in range(2)]
    index = np.arange(WARMUP + DRAWS)
    for chain, mu in enumerate(chains):
        with sr.Publisher(service.address, "exported", chain, chains=2, components=COMPONENTS) as publisher:
            publisher.send_many({"mu": mu}, logp=-index, warmup=index < WARMUP, diverging=index == 25)
    return np.array(chains)


@pytest.fixture(scope="module")
def published(service, sent):
    draws = received(service.address, "exported")
    return np.array([[draw.values["mu"] for draw in draws if draw.chain == chain] for chain in range(2)])


def test_arviz_reads_the_published_draws_and_agrees_with_the_report(
    export, service, tmp_path, sent, published
):
    assert export("exported", "a.nc") == f"Wrote {tmp_path / 'a.nc'}\n"
    data = az.from_netcdf(tmp_path / "a.nc")
    for prefix, draws in (("warmup_", slice(WARMUP)), ("", slice(WARMUP, None))):
        mu, permutation = data[f"{prefix}posterior"]["mu"], data[f"{prefix}permutations"]["permutation"]
        np.testing.assert_array_equal(mu, published[:, draws])
        np.testing.assert_array_equal(mu, np.take_along_axis(sent[:, draws], permutation.values, -1))
        np.testing.assert_array_equal(data[f"{prefix}sample_stats"]["lp"][1], -np.arange(320)[draws])
    assert np.argwhere(data.sample_stats["diverging"].values).tolist() == [[0, 5], [1, 5]]
    report = final_report(service.address, "exported")
    assert az.rhat(data)["mu"].max() == pytest.approx(report["max_rhat"], abs=1e-6)


def test_raw_csv_has_the_draws_as_they_were_sent(export, tmp_path, sent, published):
    export("exported", "a.csv", "--raw")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table)[:5] == ["chain", "draw", "mu[0]", "mu[1]", "mu[2]"]
    raw, permutation = (table.filter(like=name).to_numpy() for name in ("mu[", "permutation_"))
    np.testing.assert_array_equal(raw, np.concatenate(sent))
    np.testing.assert_array_equal(np.take_along_axis(raw, permutation, 1), np.concatenate(published))


@pytest.mark.filterwarnings("ignore:from_csv is deprecated")
def test_cmdstanpy_reads_refined_stan_csv(export, tmp_path, published):
    assert export("exported", "fit.csv", "--stan", "--refine").endswith("fit_1.csv to fit_2.csv\n")
    fit = cmdstanpy.from_csv([str(tmp_path / f"fit_{number}.csv") for number in (1, 2)])
    np.testing.assert_array_equal(fit.stan_variable("mu"), np.concatenate(published[:, WARMUP:]))


def test_unequal_chains_are_padded_and_the_warning_gives_the_remedy(export, service, run, tmp_path):
    for chain, count in enumerate((200, 150)):
        publish(service.address, run, chain, count, chains=2)
    assert "posterior.isel(draw=slice(150))" in export(run, "a.nc")
    posterior = az.from_netcdf(tmp_path / "a.nc").posterior
    assert posterior["mu"].count("draw").values.tolist() == [[200] * 3, [150] * 3]
    assert az.rhat(posterior.isel(draw=slice(150)))["mu"].max() < 1.05


def test_a_run_that_goes_on_is_exported_as_it_stood_at_one_moment(export, service, run, tmp_path):
    exported = threading.Event()

    def sample(chain):
        with sr.Publisher(service.address, run, chain, chains=2, components=COMPONENTS) as publisher:
            for seed in range(100 * DEADLINE):
                publisher.send_many(switching(3, seed))
                if exported.wait(0.01):
                    return

    samplers = [threading.Thread(target=sample, args=(chain,)) for chain in range(2)]
    for sampler in samplers:
        sampler.start()
    try:
        with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
            next(report for report in subscriber.reports() if len(report["draws"]) == 2)
        export(run, "a.csv")
    finally:
        exported.set()
    table = pd.read_csv(tmp_path / "a.csv")
    draws = received(service.address, run)[: len(table)]
    expected = sorted([draw.chain, draw.index, *draw.values["mu"]] for draw in draws)
    assert table.iloc[:, :5].to_numpy().tolist() == expected


def test_names_that_a_spreadsheet_would_run_stay_text(export, service, run, tmp_path):
    with sr.Publisher(service.address, run, "@left", chains=1, components=COMPONENTS) as publisher:
        publisher.send({"mu": [1.0, -2.0], "=1+1": 3.0})
    export(run, "a.csv")
    header, row = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert dict(zip(header[:5], row[:5], strict=True)) == {
        "chain": "'@left",
        "draw": "0",
        "mu[0]": "1.0",
        "mu[1]": "-2.0",
        "'=1+1": "3.0",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["exportd"], "did you mean 'exported'?"),
        (["exported", "--method=ecr"], "method ecr needs each observation's allocation"),
        (["exported", "--store=absent"], "there is no store in absent"),
    ],
)
def test_a_failure_is_one_line_and_spares_the_earlier_file(cli, service, sent, tmp_path, arguments, message):
    (tmp_path / "a.csv").write_text("earlier")
    result = cli("export", "--store", service.store, "--out=a.csv", *arguments, cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert message in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "earlier"}


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("h5netcdf", "arviz", ["export", "a", "--out=a.nc"]),
        ("tensorboard", "tensorboard", ["log", "a", "--to=tensorboard"]),
        ("mlflow", "mlflow", ["log", "a", "--to=mlflow"]),
        ("prometheus_client", "prometheus", ["metrics", "--port=0"]),
    ],
)
def test_a_missing_extra_is_one_line_with_the_install_command(cli, tmp_path, module, extra, arguments):
    (tmp_path / f"{module}.py").write_text("raise ImportError")
    result = cli(*arguments, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert f"this needs {module}: run pip install '.[{extra}]'" in result.stderr


def test_a_run_keeps_its_dimensions_and_is_sorted_and_reported(export, service, run, tmp_path):
    naming = {"dims": {"mu": ["cluster"]}, "coords": {"cluster": ["a", "b", "c"]}, "columns": 7}
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS, _naming=naming) as publisher:
        publisher.send_many(switching(100))
    assert export(run, "a.nc", "--sort", "-mu", "--report", tmp_path / "a.html").endswith("a.html\n")
    means = az.from_netcdf(tmp_path / "a.nc").posterior["mu"].mean(("chain", "draw"))
    assert means.sel(cluster="a") > means.sel(cluster="b") > means.sel(cluster="c")
    assert f"<h1>{run}</h1>" in (tmp_path / "a.html").read_text()


def test_a_followed_table_is_exported_under_its_own_names(cli, export, service, run, tmp_path):
    raw, truth = layouts.posterior()
    layouts.wide(raw).to_csv(tmp_path / "in.csv", index=False)
    flags = ("--address", service.address, "--run", run, "--idle=0.1", "-c", "mu[k]", "-c", "b[k,:]")
    assert cli("follow", tmp_path / "in.csv", *flags).returncode == 0
    export(run, "a.csv", "--keep-names", "--sort", "mu")
    assert (tmp_path / "a.csv").read_text() == layouts.wide(truth).to_csv(index=False)


def test_damaged_draws_are_named_and_the_rest_can_be_had(cli, own_service, tmp_path):
    service, mu = own_service().start(), [switching(50, seed)["mu"] for seed in range(2)]
    for chain in range(2):
        with sr.Publisher(service.address, "a", chain, chains=2, components=COMPONENTS) as publisher:
            publisher.send_many({"mu": mu[chain]})
    service.stop()
    flip_bit(service.store / "store.sqlite3", mu[1][20, 0].tobytes())
    command = ("export", "a", "--store", service.store, "--out", tmp_path / "a.csv", "--refine")
    failed = cli(*command)
    assert (failed.returncode, (tmp_path / "a.csv").exists()) == (1, False)
    assert all(words in failed.stderr for words in ("chain 1", "--skip-damaged"))
    assert cli(*command, "--skip-damaged").stderr.count("they are left out") == 1
    table = pd.read_csv(tmp_path / "a.csv", float_precision="round_trip")
    sent = np.array(mu)[table["chain"], table["draw"]]
    np.testing.assert_array_equal(np.sort(table.filter(like="mu[")), np.sort(sent))
    assert table["chain"].tolist().count(0) == 50 <= len(table) < 100
