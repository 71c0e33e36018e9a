"""Stores and a spool file that release 0.1 left behind open whole, and their labels keep their meaning."""

import json
import shutil
import zipfile
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import streamrelabel as sr
from streamrelabel.cli.main import main
from tests.compatibility.stores import CHAINS, DRAWS, RUNS, STORED, chain_draws, published, send
from tests.running import DEADLINE, Service
from tests.streams import final_report, received

FIXTURES = Path(__file__).parent / "release_0_1"


def unpacked(name, folder):
    with zipfile.ZipFile(FIXTURES / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder


def assert_exports_as_it_did(folder, run, out):
    # In this process, since a new one for each run would take most of the tests' time.
    export = main.get_command(None, "export")
    CliRunner().invoke(export, [run, f"--store={folder / 'store'}", f"--out={out}"], catch_exceptions=False)
    then = pd.read_csv(folder / "exports" / f"{run}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(out)[then.columns], then, check_exact=True)


@pytest.fixture(scope="module", params=STORED)
def upgraded(request, tmp_path_factory):
    """Today's service on an old store, and how many draws each chain has there."""
    service = Service(unpacked(request.param, tmp_path_factory.mktemp(request.param))).start()
    yield service, STORED[request.param]
    service.stop()
    assert "Traceback" not in service.log


@pytest.mark.parametrize("name", STORED)
def test_a_store_exports_before_any_service_has_opened_it(name, tmp_path):
    unpacked(name, tmp_path)
    for run in RUNS:
        assert_exports_as_it_did(tmp_path, run, tmp_path / f"{run}.csv")


@pytest.mark.parametrize("run", RUNS)
def test_a_run_opens_as_it_was_and_resumes_with_the_same_labels(upgraded, run, tmp_path):
    service, stored = upgraded
    then = json.loads((service.store.parent / "published.json").read_text())[run]
    assert published(service.address, run, stored) == then
    assert_exports_as_it_did(service.store.parent, run, tmp_path / "out.csv")

    send(service.address, run, stored, DRAWS)
    draws = received(service.address, run)
    assert published(service.address, run, stored) == then
    for chain in CHAINS:
        assert [draw.index for draw in draws if draw.chain == chain] == list(range(DRAWS))
    sources = {chain: chain_draws(run, chain)[1] for chain in CHAINS}
    meanings = [tuple(sources[draw.chain][draw.index][draw.permutation]) for draw in draws]
    last_stored = len(CHAINS) * stored - 1
    assert len(set(meanings[last_stored:])) == 1
    assert not any(draw.flagged for draw in draws[last_stored:])
    assert [chain["received"] for chain in final_report(service.address, run)["chains"]] == [DRAWS, DRAWS]


@pytest.mark.parametrize(("suffix", "cut", "count"), [(".draws", 0, 30), (".partial", 5, 29)])
def test_a_spool_file_is_delivered_with_its_options_and_flags(
    service, cli, run, tmp_path, suffix, cut, count
):
    path = Path(shutil.copyfile(FIXTURES / "spooled.draws", tmp_path / f"spooled{suffix}"))
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size - cut)  # a sampler that is killed leaves half a draw
    assert cli("deliver", path, "--address", service.address, "--run", run).returncode == 0
    with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
        draws = list(islice(subscriber.draws(), count))
    assert [(d.chain, d.logp, d.warmup, d.diverging) for d in draws] == [
        ("b", -index, index < 10, index == 12) for index in range(count)
    ]
    sent = np.sort(chain_draws("given-pivot", "b")[0]["mu"][:count])
    np.testing.assert_array_equal([draw.values["mu"] for draw in draws], sent[:, [2, 0, 1]])
