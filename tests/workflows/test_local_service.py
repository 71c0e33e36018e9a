import os
import subprocess
import sys

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.kernels.notice import COMPILING
from tests.streams import publish, received

pytestmark = pytest.mark.slow


def test_it_gives_its_address_report_and_result_and_then_cleans_up(monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_KEY", "meant-for-another-service.key_secret")
    with sr.LocalService() as service:
        for chain in range(2):
            publish(service.address, "r", chain, chains=2)
        assert service.report()["draws"] == {"0": 50, "1": 50}
        published = [draw.values["mu"] for draw in received(service.address, "r")]
        np.testing.assert_array_equal(service.result()["posterior"]["mu"].values.reshape(-1, 3), published)
    assert not service.store.exists()
    with pytest.raises(sr.ServiceError, match="inside the with block"):
        service.report()


def test_a_failure_to_start_gives_its_cause(service):
    with pytest.raises(sr.ServiceError, match="already using the store"):
        sr.LocalService(service.store)
    assert service.store.exists()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [("echo loading; kill -9 $$", "it was killed by signal 9"), ("exit 3", "exit status 3")],
)
def test_a_process_that_gives_no_cause_is_described_by_how_it_ended(tmp_path, monkeypatch, ending, cause):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\n{ending}\n")
    python.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(sr.ServiceError, match=f"did not start: {cause}$"):
        sr.LocalService()


FIRST_DRAW = """
import streamrelabel as sr
with sr.LocalService() as service:
    with sr.Publisher(service.address, labels="z", k=2, method="ecr") as publisher:
        publisher.send({"z": [0, 0, 1]})
    print(next(sr.Subscriber(service.address).draws()).values["z"])
"""


def test_its_user_is_told_of_compiling_on_a_first_run_alone(tmp_path):
    command, environment = [sys.executable, "-c", FIRST_DRAW], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=environment, text=True, capture_output=True) for _ in range(2)]
    assert [(run.stdout, run.stderr.count(COMPILING)) for run in runs] == [("[0 0 1]\n", 1), ("[0 0 1]\n", 0)]
