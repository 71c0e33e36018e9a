"""Each release's stores and spool files open whole, and their labels keep their meaning."""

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
from tests.compatibility.releases import RELEASES
from tests.compatibility.stores import CHAINS, DRAWS, RUNS, STORED, chain_draws, published, send
from tests.running import DEADLINE, Service
from tests.streams import final_report, received

pytestmark = pytest.mark.slow

ARCHIVES = {f"{release.name}-{name}": release / f"{name}.zip" for release in RELEASES for name in STORED}


def runs_in(name):
    with zipfile.ZipFile(ARCHIVES[name]) as archive:
        return [run for run in RUNS if f"exports/{run}.csv" in archive.namelist()]


def unpacked(name, folder):
    with zipfile.ZipFile(ARCHIVES[name]) as archive:
        archive.extractall(folder)
    return folder


def assert_exports_as_it_did(folder, run, out):
    # In this process, since a new one for each run would take most of the tests' time.
    export = main.get_command(None, "export")
    CliRunner().invoke(export, [run, f"--store={folder / 'store'}", f"--out={out}"], catch_exceptions=False)
    then = pd.read_csv(folder / "exports" / f"{run}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(out)[then.columns], then, check_exact=True)


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """Give today's service on an old store, started when it is first asked for."""
    services = {}

    def on(name):
        if name not in services:
            services[name] = Service(unpacked(name, tmp_path_factory.mktemp(name))).start()
        return services[name]

    yield on
    for service in services.values():
        service.stop()
    assert not any("Traceback" in service.log for service in services.values())


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_store_exports_before_any_service_has_opened_it(name, tmp_path):
    unpacked(name, tmp_path)
    for run in runs_in(name):
        assert_exports_as_it_did(tmp_path, run, tmp_path / f"{run}.csv")


@pytest.mark.parametrize(("name", "run"), [(name, run) for name in ARCHIVES for run in runs_in(name)])
def test_a_run_opens_as_it_was_and_resumes_with_the_same_labels(upgraded, name, run, tmp_path):
    service, stored = upgraded(name), STORED[ARCHIVES[name].stem]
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


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.parametrize(("suffix", "cut", "count"), [(".draws", 0, 30), (".partial", 5, 29)])
def test_a_spool_file_is_delivered_with_its_options_and_flags(
    service, cli, run, tmp_path, release, suffix, cut, count
):
    path = Path(shutil.copyfile(release / "spooled.draws", tmp_path / f"spooled{suffix}"))
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size - cut)  # a sampler that is killed leaves half a draw
    command = ["deliver", path, "--address", service.address, "--run", run]
    if cut and not path.read_bytes().startswith(b"streamrelabel spool 1"):  # it was closed, and has a count
        assert "draws 29 to 29 are damaged or missing" in cli(*command).stderr
        command.append("--skip-damaged")
    assert cli(*command).returncode == 0
    with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
        draws = list(islice(subscriber.draws(), count))
    assert [(d.chain, d.logp, d.warmup, d.diverging) for d in draws] == [
        ("b", -index, index < 10, index == 12) for index in range(count)
    ]
    sent = np.sort(chain_draws("given-pivot", "b")[0]["mu"][:count])
    np.testing.assert_array_equal([draw.values["mu"] for draw in draws], sent[:, [2, 0, 1]])
