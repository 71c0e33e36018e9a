import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.client.connection import Connection, NoAnswer
from streamrelabel.client.endpoint import Endpoint
from tests import slurm
from tests.manual import block_with
from tests.running import DEADLINE
from tests.streams import COMPONENTS, as_sent, publish, received, switching

pytestmark = pytest.mark.slow

SAMPLER = """
import os, pathlib, time, streamrelabel as sr
while len(list(pathlib.Path(os.environ["TMPDIR"]).glob("*/store"))) < 2:  # until the other job runs too
    time.sleep(0.1)
for chain in range(2):
    with sr.Publisher(run="galaxy", chain=chain, chains=2, components="mu[k]") as publisher:
        publisher.send_many({"mu": [[0.0, float(os.environ["SLURM_JOB_ID"])]] * 20})
"""


def test_only_the_owner_gets_in(cli):
    with sr.LocalService(private=True) as service:
        file = Path(service.address)
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        publish(str(file), "r", chains=1)
        assert service.report()["draws"] == {"0": 50}
        assert "r" in cli("status", "--address", file).stdout.split()
        with (
            pytest.raises(NoAnswer),
            Connection(f"127.0.0.1:{json.loads(file.read_text())['port']}", 1) as other,
        ):
            other.runs()
        file.chmod(0o644)
        with pytest.raises(sr.InputError, match="must be yours alone"):
            Endpoint.of(service.address)
    assert not file.parent.exists()


def test_chains_may_start_first_and_follow_a_restart_to_new_ports_and_keys(own_service, tmp_path, cli):
    file, values = tmp_path / "service.json", switching(30)
    file.touch()
    service = own_service("--private", file, "--port=0")
    draws = sr.Subscriber(file, "r", timeout=DEADLINE).draws()
    with sr.Publisher(file, "r", chains=1, components=COMPONENTS) as publisher:
        publisher.send_many({"mu": values["mu"][:10]})
        service.start()
        first, before = next(draws), file.read_text()
        rival = cli("serve", "--private", file, "--store", tmp_path / "other")
        assert "another service is using" in rival.stderr
        service.kill()
        publisher.send_many({"mu": values["mu"][10:]})
        service.start()
    assert file.read_text() != before
    np.testing.assert_array_equal(as_sent([first, *draws]), values["mu"])
    assert len(received(file, "r")) == 30
    assert service.stop() == 0
    assert not file.exists()


def test_a_file_of_another_kind_is_named_and_left_alone(cli, tmp_path):
    (file := tmp_path / "data.json").write_text("[1, 2]")
    assert "is not a connection file" in cli("serve", "--private", file, "--store", tmp_path).stderr
    assert "is not a connection file" in cli("status", "--address", file).stderr
    assert file.read_text() == "[1, 2]"


@pytest.mark.integration
def test_the_manuals_slurm_recipe_keeps_two_jobs_on_one_node_apart(tmp_path):
    script = block_with("docs/cluster.md", "sh", "#SBATCH")
    (recipe := tmp_path / "job.sh").write_text(f"#!/bin/sh -e\n{script}")  # any failing line fails the job
    path, folders = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", []
    for name in "ab":
        folders.append(folder := tmp_path / name)
        folder.mkdir()
        (folder / "sample.py").write_text(SAMPLER)
    with slurm.cluster(cpus=10) as variables:
        variables = os.environ | variables | {"TMPDIR": str(tmp_path), "PATH": path}
        command = ["sbatch", "--wait", "--parsable", recipe]
        jobs = [
            subprocess.Popen(command, cwd=each, env=variables, stdout=subprocess.PIPE) for each in folders
        ]
        numbers = [int(job.communicate(timeout=2 * DEADLINE)[0]) for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0]
    for folder, number in zip(folders, numbers, strict=True):
        with xr.open_datatree(folder / "galaxy.nc") as tree:
            np.testing.assert_array_equal(tree["posterior"]["mu"].max(axis=2), np.full((2, 20), number))
    assert not list(tmp_path.glob("*/service.json"))
