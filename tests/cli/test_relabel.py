import json
import os
import pty
import subprocess

import arviz
import cmdstanpy
import numpy as np
import pandas as pd
import pytest
import xarray
from click.testing import CliRunner
from numpy.testing import assert_allclose

from streamrelabel.cli.main import main
from tests.following import STAN_HEADER, TRAILER, draws, rows
from tests.misread.lookalikes import flat_vector
from tests.running import COMMAND, DEADLINE


@pytest.fixture
def samples(reference):
    return reference / "sampler-output"


def relabel(*arguments, code=0):
    result = CliRunner().invoke(main, ["relabel", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def report_on(*arguments):
    report = json.loads(relabel(*arguments, "--json").stdout)
    return report, pd.DataFrame(report["variables"]).set_index("name")


def posterior(path):
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        return tree["posterior"].to_dataset().load()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--refine"]], ids=["one pass", "refined"])
@pytest.mark.parametrize("name", ["cmdstan_k3", "pymc_k3.nc"])
def test_four_labellings_become_one(samples, tmp_path, name, flags):
    report, table = report_on(samples / name, "--out", tmp_path / "out.nc", *flags)
    mu = table.filter(like="mu[", axis=0)
    assert (report["verdict"], round(mu["rhat_raw"].max(), 2)) == ("converged", 2.41)
    theirs = arviz.rhat(posterior(tmp_path / "out.nc"))["mu"].to_numpy()
    assert theirs.max() < 1.01
    assert_allclose(mu["rhat"], theirs, atol=1e-4)


def test_a_scalar_weight_is_complemented_on_a_swap(shared):
    samples = shared / "data/sampler-output"
    report, table = report_on(samples / "cmdstan_k2")
    theta = table.loc["theta", "mean"]
    found = sorted([[table.loc["mu[0]", "mean"], theta], [table.loc["mu[1]", "mean"], 1 - theta]])
    assert_allclose(found, [[-2.73, 0.62], [2.87, 0.38]], atol=0.005)
    assert report["max_rhat"] < 1.01
    _, table = report_on(samples / "cmdstan_k2", "-c", "mu[k]", "-c", "sigma[k]")
    assert table.loc["theta", "rhat"] > 1.5


@pytest.mark.slow
def test_jags_chains_come_to_agree_on_their_allocations_too(samples, tmp_path):
    report, _ = report_on(samples / "jags_k3", "--out", tmp_path / "out.nc")
    assert report["max_rhat"] < 1.05 < 1.5 < report["max_rhat_raw"]
    z = posterior(tmp_path / "out.nc")["z"].to_numpy()
    shares = np.stack([(z == label).mean(axis=1) for label in (1, 2, 3)])
    assert_allclose(shares.sum(axis=0), 1)
    assert np.ptp(shares, axis=1).max() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "raw", "relabelled"),
    [("galaxy_k6", 1.059, 1.002), ("paper_k3", 1.415, 1.005), ("paper_k5", 1.095, 1.003)],
)
def test_gibbs_posteriors_give_their_stated_rhat(reference, tmp_path, name, raw, relabelled):
    with np.load(reference / f"posteriors/{name}.npz") as arrays:
        variables = {each: (("chain", "draw", "k"), arrays[each]) for each in ("w", "mu", "var")}
    xarray.Dataset(variables).to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    report, _ = report_on(tmp_path / "in.nc", "--method", "minvar", "--refine")
    assert report["max_rhat_raw"] == pytest.approx(raw, abs=0.001)
    assert report["max_rhat"] == pytest.approx(relabelled, abs=0.002)


@pytest.mark.filterwarnings("ignore:from_csv is deprecated")
def test_stan_csv_is_written_back_for_cmdstanpy(samples, tmp_path):
    inputs = sorted((samples / "cmdstan_k3").glob("*.csv"))
    relabel(*inputs, "--out", tmp_path / "out.csv", "--stan")
    fit = cmdstanpy.from_csv(sorted(map(str, tmp_path.glob("*.csv"))))
    before = pd.concat(pd.read_csv(path, comment="#") for path in inputs)
    raw, mu = before.filter(like="mu.").to_numpy(), fit.stan_variable("mu")
    assert_allclose(np.sort(mu), np.sort(raw), rtol=1e-12)
    assert mu.std(axis=0).max() < 0.5 < raw.std(axis=0).min()
    assert_allclose(fit.method_variables()["energy__"].T.ravel(), before["energy__"], rtol=1e-12)


def test_a_spreadsheets_file_gives_the_clean_files_report(tmp_path):
    table = pd.DataFrame(draws(200, seed=0), columns=["mu[1]", "mu[2]"]).assign(chain=[1, 2] * 100)
    table.to_csv(tmp_path / "run.csv", index=False)
    text = "Mélange\n\n" + table.rename(columns={"chain": ".chain"}).to_csv(sep=";", decimal=",")
    (tmp_path / "run.txt").write_text(text, encoding="cp1252", newline="\r\n")
    clean, _ = report_on(tmp_path / "run.csv")
    assert clean["draws"] == {"1": 100, "2": 100}
    assert report_on(tmp_path / "run.txt")[0] == clean


def test_a_glob_that_the_shell_left_alone_is_expanded(tmp_path):
    for chain in (1, 2):
        (tmp_path / f"mix_{chain}.csv").write_text(STAN_HEADER + rows(draws(10 * chain, chain)))
    report, _ = report_on(tmp_path / "mix_*.csv")
    assert (report["run"], report["draws"]) == ("mix", {"0": 10, "1": 20})
    assert "no file matches" in relabel(tmp_path / "max_*.csv", code=1).stderr


def test_an_output_neither_replaces_its_inputs_nor_later_passes_for_one(tmp_path):
    (tmp_path / "mix_1.csv").write_text(STAN_HEADER + rows(draws(10, seed=0)))
    assert "among the inputs" in relabel(tmp_path / "*.csv", "--out", tmp_path / "mix_1.csv", code=1).stderr
    relabel(tmp_path, "--out", tmp_path / "out.csv")
    assert "out.csv does not have the columns of" in relabel(tmp_path, code=1).stderr


@pytest.mark.slow
def test_each_reading_that_is_listed_can_be_pasted(tmp_path):
    rng = np.random.default_rng(0)
    table = np.hstack([rng.dirichlet([9, 9], 400), rng.normal(size=(400, 4))])
    np.savetxt(path := tmp_path / "draws.csv", table, header="w[1] w[2] m[1,1] m[1,2] m[2,1] m[2,2]")
    readings = relabel(path, code=1).stderr.splitlines()[1:]
    assert [report_on(path, *line.replace("'", "").split())[0]["k"] for line in readings] == [2] * 4


@pytest.mark.slow
def test_a_flat_vector_is_asked_about_with_the_option_that_reshapes_it(tmp_path):
    np.savez(path := tmp_path / "walkers.npz", **flat_vector(np.random.default_rng(0), (8, 200)).draws)
    flags = relabel(path, code=1).stderr.splitlines()[1].replace("'", "").split()
    assert report_on(path, *flags)[0]["max_rhat"] < 1.1 < report_on(path, *flags)[0]["max_rhat_raw"]


@pytest.mark.parametrize("flags", [["-c", "sigam[k]"], ["--match", "sigam"], ["--monitor", "sigam"]])
def test_a_misspelt_name_gets_its_nearest_match(samples, flags):
    assert "did you mean 'sigma'?" in relabel(samples / "cmdstan_k3", *flags, code=1).stderr


def test_a_bad_line_leaves_an_earlier_output_as_it_was(tmp_path):
    (tmp_path / "in.csv").write_text(STAN_HEADER + rows(draws(30, seed=0)) + "1,2\n")
    (tmp_path / "out.csv").write_text("earlier")
    assert "in.csv, line 33" in relabel(tmp_path / "in.csv", "--out", tmp_path / "out.csv", code=1).stderr
    assert {path.name: path.read_text()[:7] for path in tmp_path.iterdir()} == {
        "in.csv": "# " + STAN_HEADER[2:7],
        "out.csv": "earlier",
    }


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_a_pipe_only_the_json(tmp_path):
    (tmp_path / "in.csv").write_text(STAN_HEADER + rows(draws(30, seed=0)) + TRAILER)
    screen, terminal = pty.openpty()
    command, environment = (
        [*COMMAND, "relabel", tmp_path / "in.csv", "--json"],
        os.environ | {"TERM": "xterm"},
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, pytest.raises(OSError, match="Input/output"):
            while True:
                shown += file.read(4096)
        assert json.loads(process.communicate(timeout=DEADLINE)[0])["draws"] == {"0": 30}
    assert all(text in shown.decode() for text in ("Inferred options: -c 'mu[k]'", "Relabelling", "100%"))


def test_missing_rows_are_warned_of_and_counted_as_gaps(reference):
    result = relabel(reference / "misread/missing_rows.log", "-c", "mu[k]", "--json")
    report = json.loads(result.stdout)
    assert result.stderr.count("lacks 60 draws") == 1
    assert [(chain["draws"], chain["gaps"]) for chain in report["chains"]] == [(440, 60)]


@pytest.mark.slow
def test_stan_files_come_back_sorted_under_their_own_names_with_a_page(samples, tmp_path):
    flags = ("--keep-names", "--sort", "-mu", "--report", tmp_path / "fit.html")
    report, table = report_on(samples / "cmdstan_k3", "--out", tmp_path / "fit.csv", *flags)
    outputs = [tmp_path / f"fit_{number}.csv" for number in range(1, 5)]
    mu = pd.concat(pd.read_csv(path, comment="#") for path in outputs).filter(like="mu.").mean()
    assert_allclose(mu, table.filter(like="mu[", axis=0)["mean"])
    assert mu.is_monotonic_decreasing
    before, after = (path.read_text().splitlines() for path in (samples / "cmdstan_k3/mix_3.csv", outputs[2]))
    assert [sorted(line.split(",")) for line in after] == [sorted(line.split(",")) for line in before]
    assert report["verdict"] in (tmp_path / "fit.html").read_text()
