"""Which chains share a run, when real scripts use one name."""

import os
import subprocess
import sys

import pytest
import zmq

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from tests.streams import ask, bare_socket, publish

SCRIPT = """
import json, sys, streamrelabel as sr
address, run, announced, *chains = sys.argv[1:]
for chain in chains:
    with sr.Publisher(address, run, chain, chains=json.loads(announced), components="mu[k]") as publisher:
        publisher.send({"mu": [0.0, 1.0]})
"""
SPAWNING = """
import multiprocessing
from streamrelabel.client.launch import this_launch, this_program

def tell():
    print(this_launch(), this_program(), flush=True)

if __name__ == "__main__":
    tell()
    multiprocessing.get_context("spawn").Process(target=tell).start()
"""


@pytest.fixture
def script(service, run, tmp_path):
    def start(name, *chains, announced="null", **variables):
        (path := tmp_path / f"{name}.py").write_text(f"# {name}{SCRIPT}")
        command = [sys.executable, path, service.address, run, str(announced), *chains]
        return subprocess.run(command, env=os.environ | variables, check=True, capture_output=True, text=True)

    return start


@pytest.fixture
def chains_by_run(service, run):
    def find():
        with Connection(service.address) as connection:
            names = [each["run"] for each in connection.runs().runs if each["run"].startswith(run)]
            return ["".join(connection.report(name)["draws"]) for name in names]

    return find


@pytest.mark.slow
@pytest.mark.parametrize("announced", ["null", 4])
def test_two_scripts_are_kept_apart_however_their_chains_interleave(script, chains_by_run, announced):
    script("galaxy", "a", announced=announced)
    assert "STREAMRELABEL_LAUNCH" in script("acidity", "x", announced=announced).stderr
    script("galaxy", "b", announced=announced)
    script("acidity", "y", announced=announced)
    assert chains_by_run() == ["ab", "xy"]


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["SLURM_ARRAY_JOB_ID", "STREAMRELABEL_LAUNCH"])
def test_a_named_launch_decides_whatever_the_script(script, chains_by_run, variable):
    for name, chain, launch in [("one", "a", "71"), ("one", "b", "72"), ("other", "c", "71")]:
        script(name, chain, announced=3, **{variable: launch})
    assert chains_by_run() == ["ac", "b"]


@pytest.mark.slow
def test_a_run_that_has_all_its_chains_takes_none_from_another_process(service, run, script, chains_by_run):
    for chain in "ab":
        publisher = sr.Publisher(service.address, run, chain, chains=2, components="mu[k]")
        publisher.send({"mu": [0.0, 1.0]})
        publisher.close(finished=False)
    script("fit", "c", announced=2)
    assert chains_by_run() == ["ab", "c"]


def test_a_late_chain_finds_its_own_launch_after_a_rerun_has_taken_the_name(service, run, chains_by_run):
    for launch, chain in [("first", "a"), ("second", "a"), ("first", "b"), ("second", "c")]:
        publish(service.address, run, chain, seed=0, chains=2, _launch=launch)
    assert chains_by_run() == ["ab", "ac"]


def test_a_version_1_client_shares_a_run_with_a_script(service, run, script, chains_by_run):
    script("fit", "a", announced=3)
    with bare_socket(zmq.DEALER, service.address) as dealer:
        variables = [["mu", "float64", [2]]]
        assert ask(dealer, type="open", sender=run, run=run, chain="b", variables=variables)["stored"] == 0
        script("fit", "c", announced=3)
    assert chains_by_run() == ["abc"]


def test_a_script_and_its_spawned_worker_are_one_launch_and_one_program(tmp_path):
    (path := tmp_path / "parent.py").write_text(SPAWNING)
    parent, worker = subprocess.check_output([sys.executable, path], text=True).splitlines()
    assert parent == worker
    assert "None" not in parent
