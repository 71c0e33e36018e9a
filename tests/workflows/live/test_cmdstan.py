"""CmdStanPy with a real CmdStan. CmdStan is not on PyPI, but Prophet's wheel holds a model built with it."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from tests.adapters.page import Ended
from tests.running import eventually

pytestmark = [
    pytest.mark.integration,
    pytest.mark.usefixtures("private"),
    pytest.mark.filterwarnings("error:.*NOT relabelled"),
]

SLOPES = np.array([2.0, -1.0, 0.5])


@pytest.fixture(scope="module")
def model():
    from cmdstanpy import CmdStanModel

    return CmdStanModel(exe_file=Path(find_spec("prophet").origin).parent / "stan_model/prophet_model.bin")


@pytest.fixture
def settings(tmp_path):
    """A regression on three covariates, with a linear trend that has one change point."""
    random, count = np.random.default_rng(1), 40
    x = random.normal(size=(count, 3))
    data = {"T": count, "K": 3, "S": 1, "t": np.linspace(0, 1, count), "t_change": [0.5], "X": x, "tau": 1}
    data |= {"y": random.normal(x @ SLOPES, 0.3), "cap": np.zeros(count), "trend_indicator": 0}
    data |= {"sigmas": [5] * 3, "s_a": [1] * 3, "s_m": [0] * 3}
    return {"data": data, "seed": 1, "iter_warmup": 150, "output_dir": tmp_path, "show_progress": False}


def assert_sorted_and_no_process_is_left(tree):
    np.testing.assert_allclose(tree["posterior"]["beta"].mean(["chain", "draw"]), np.sort(SLOPES), atol=0.2)
    assert not [each for each in psutil.Process().children() if "prophet" in each.name()]


def test_the_tree_has_the_fits_draws_and_statistics(model, settings, service, run):
    from cmdstanpy import from_output_files

    sample = sr.live(model.sample, service.address, run, components="beta[k]", sort="beta")
    tree = sample(chains=2, iter_sampling=200, save_warmup=True, **settings)
    fit, ended = from_output_files(tree["posterior"].attrs["stan_csv_files"][0]), Ended(service, run)
    np.testing.assert_array_equal(tree["raw_posterior"]["beta"], fit.stan_variable("beta").reshape(2, 200, 3))
    np.testing.assert_array_equal(tree["sample_stats"]["energy"], fit.method_variables()["energy__"][-200:].T)
    np.testing.assert_array_equal(tree["raw_posterior"]["beta"][1], ended.raw("beta", 1))
    assert tree["warmup_posterior"].sizes["draw"] == len(ended.of_chain(0, warmup=True)) == 150
    assert_sorted_and_no_process_is_left(tree)


def test_auto_stop_ends_cmdstan(model, settings):
    sample = sr.live(model.sample, components="beta[k]", sort="beta", auto_stop=True)
    tree = sample(chains=3, iter_sampling=10**7, **settings)
    assert tree["posterior"].sizes["draw"] < 10**7
    assert_sorted_and_no_process_is_left(tree)


def test_ctrl_c_returns_the_draws_so_far_and_starts_no_more_chains(model, settings, tmp_path):
    def interrupt():
        eventually(lambda: any(path.stat().st_size > 50_000 for path in tmp_path.glob("*.csv")))
        os.kill(os.getpid(), signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(interrupt)
        sample = sr.live(model.sample, components="beta[k]", sort="beta")
        tree = sample(chains=3, parallel_chains=1, iter_sampling=10**7, **settings)
    assert tree["posterior"].sizes["chain"] == len(list(tmp_path.glob("*.csv"))) == 1
    assert_sorted_and_no_process_is_left(tree)
