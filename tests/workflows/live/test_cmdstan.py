"""CmdStanPy with a real CmdStan, which .ci/run installs and names in $CMDSTAN."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from tests.adapters.page import Ended, stopped_once_seen
from tests.conftest import ROOT
from tests.manual import block_with
from tests.running import eventually

pytestmark = [
    pytest.mark.integration,
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("error:.*NOT relabelled"),
]

MEANS = np.array([-4.0, 0.0, 4.0])
DATA = {"N": 150, "K": 3, "y": np.random.default_rng(1).normal(np.repeat(MEANS, [30, 50, 70]), 0.7)}
OPTIONS = {"components": ["w[k]", "mu[k]"], "sort": "mu"}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    from cmdstanpy import CmdStanModel

    source = shutil.copy(ROOT / "examples/mixture.stan", tmp_path_factory.mktemp("stan"))
    # conda-forge's CmdStan must be built with the compiler that comes beside it.
    compiler = next(Path(os.environ["CMDSTAN"]).parent.glob("*-g++"), "g++")
    return CmdStanModel(stan_file=source, cpp_options={"O": 1, "CXX": str(compiler)})


@pytest.fixture
def settings(tmp_path):
    return {"data": DATA, "seed": 1, "iter_warmup": 150, "output_dir": tmp_path, "show_progress": False}


def starts(chains):
    return [{"mu": np.roll(MEANS, chain), "w": np.full(3, 1 / 3), "sigma": 1} for chain in range(chains)]


def assert_sorted_and_no_process_is_left(tree):
    np.testing.assert_allclose(tree["posterior"]["mu"].mean(["chain", "draw"]), MEANS, atol=0.3)
    assert not [each for each in psutil.Process().children() if each.name() == "mixture"]


def test_the_readmes_call_needs_no_options(model):
    names = {"sr": sr, "model": model, "data": DATA, "seeded": {"seed": 1, "inits": starts(4)}}
    exec(block_with("README.md", "python", "model.sample").replace("=data", "=data, **seeded"), names)
    report = sr.diagnose(names["tree"])
    assert report["verdict"] == "converged"
    assert report["max_rhat_raw"] > 1.5


def test_the_tree_has_the_fits_draws_and_statistics(model, settings, service, run):
    from cmdstanpy import from_output_files

    sample = sr.live(model.sample, service.address, run, **OPTIONS)
    tree = sample(chains=2, inits=starts(2), iter_sampling=200, save_warmup=True, **settings)
    fit, ended = from_output_files(tree["posterior"].attrs["stan_csv_files"][0]), Ended(service, run)
    np.testing.assert_array_equal(tree["raw_posterior"]["mu"], fit.stan_variable("mu").reshape(2, 200, 3))
    np.testing.assert_array_equal(tree["sample_stats"]["energy"], fit.method_variables()["energy__"][-200:].T)
    np.testing.assert_array_equal(tree["raw_posterior"]["mu"][1], ended.raw("mu", 1))
    assert tree["warmup_posterior"].sizes["draw"] == len(ended.of_chain(0, warmup=True)) == 150
    ended.assert_switching_is_undone()
    assert_sorted_and_no_process_is_left(tree)


def test_auto_stop_ends_cmdstan(model, settings):
    sample = sr.live(model.sample, auto_stop=True, **OPTIONS)
    tree = sample(chains=3, inits=starts(3), iter_sampling=10**7, **settings)
    assert tree["posterior"].sizes["draw"] < 10**7
    assert_sorted_and_no_process_is_left(tree)


def test_ctrl_c_returns_the_draws_so_far_and_starts_no_more_chains(model, settings, tmp_path):
    def interrupt():
        eventually(lambda: any(path.stat().st_size > 50_000 for path in tmp_path.glob("*.csv")))
        os.kill(os.getpid(), signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        sample = sr.live(model.sample, **OPTIONS)
        tree = sample(chains=3, inits=starts(3), parallel_chains=1, iter_sampling=10**7, **settings)
    assert tree["posterior"].sizes["chain"] == len(list(tmp_path.glob("*.csv"))) == 1
    assert_sorted_and_no_process_is_left(tree)


def test_an_earlier_fits_files_of_the_same_names_are_not_taken_for_chains(model, settings, service, run):
    settings |= {"chains": 3, "inits": starts(3), "parallel_chains": 1, "time_fmt": "same"}
    model.sample(iter_sampling=5000, **settings | {"data": DATA | {"y": DATA["y"] + 3}})

    with stopped_once_seen(service, run, lambda draw: draw.index > 50):
        tree = sr.live(model.sample, service.address, run, **OPTIONS)(iter_sampling=10**7, **settings)
    assert tree["posterior"].sizes["chain"] == len(tree["posterior"].attrs["stan_csv_files"]) == 1
    assert {draw.chain for draw in Ended(service, run).draws} == {0}
    assert_sorted_and_no_process_is_left(tree)


def test_two_fits_of_one_model_on_threads_each_get_their_own_draws(model, settings, service, run):
    from cmdstanpy import model as module

    def fit(seed):
        sample = sr.live(model.sample, service.address, f"{run}-{seed}", **OPTIONS)
        return sample(chains=1, iter_sampling=2000, **settings | {"seed": seed, "output_dir": None})

    before = dict(vars(module)), dict(vars(model))
    with ThreadPoolExecutor(2) as pool:
        trees = list(pool.map(fit, [1, 2]))
    for seed, tree in enumerate(trees, 1):
        np.testing.assert_array_equal(
            tree["raw_posterior"]["mu"][0], Ended(service, f"{run}-{seed}").raw("mu", 0)
        )
    assert (dict(vars(module)), dict(vars(model))) == before
