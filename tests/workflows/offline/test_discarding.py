import re

import numpy as np
import pandas as pd
import pytest

import streamrelabel as sr
from streamrelabel.options import parse_options
from streamrelabel.workflows.offline.files import relabel_files


def test_a_share_is_taken_of_each_chain_after_its_warm_up(tmp_path):
    table = pd.DataFrame({"chain": [0] * 220 + [1] * 500, "warmup": np.arange(720) < 20})
    table.assign(rate=np.random.default_rng(0).normal(size=720)).to_csv(tmp_path / "a.csv")
    report = relabel_files([tmp_path / "a.csv"], {"discard": "10%"})
    assert [(chain["warmup"], chain["draws"]) for chain in report["chains"]] == [(40, 180), (50, 450)]


@pytest.mark.parametrize("share", ["100%", "-5%", "ten%", "0.1", 0.1])
def test_a_share_that_makes_no_sense_is_refused(share):
    with pytest.raises(sr.InputError, match="such as '10%'"):
        sr.diagnose({"rate": np.arange(100.0)}, discard=share)


def test_draws_that_are_still_coming_take_no_share():
    with pytest.raises(sr.InputError, match="only of finished draws"):
        parse_options({"discard": "10%"})


@pytest.mark.parametrize("direction", [-1, 1])
def test_the_advised_discard_cures_a_start_that_has_not_settled(direction):
    noise = np.random.default_rng(0).normal(size=(2, 4, 1000))
    draws = {"rate": noise[0], "height": noise[1] + direction * 30 * np.exp(-np.arange(1000) / 40)}
    report = sr.diagnose(draws)
    count = int(re.search(r"`discard` to at least (\d+)", report["reason"])[1])
    assert 100 < count < 300
    report = sr.diagnose(draws, discard=count)
    assert (report["verdict"], [each for each in report["warnings"] if "discard" in each]) == (
        "converged",
        [],
    )


@pytest.mark.slow
def test_heavy_tails_and_slow_mixing_are_no_unsettled_start():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(4, 1100, 20))
    slow = np.lib.stride_tricks.sliding_window_view(noise, 21, axis=1).sum(axis=-1)[:, :1000]
    report = sr.diagnose({"heavy": rng.standard_cauchy((4, 1000, 20)), "slow": slow}, method="none")
    assert "discard" not in " ".join([report["reason"], *report["warnings"]])
