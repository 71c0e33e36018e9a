import resource
import signal
import sqlite3
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.store.reader import StoreReader
from tests.conftest import ROOT
from tests.running import DEADLINE, eventually
from tests.streams import (
    COMPONENTS,
    as_sent,
    edit_store,
    final_report,
    publish,
    query_store,
    received,
    switching,
)

pytestmark = pytest.mark.slow


def stored(service, run):
    with StoreReader(service.store) as reader:
        return reader.find(run).head if run in reader.names() else 0


def test_the_fault_script_finds_nothing_lost_repeated_or_changed():
    command = [sys.executable, ROOT / "scripts" / "faults.py", "--draws=20000", "--kills=12"]
    command += ["--corruptions=100", "--fuzz=200"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "12 kills" in result.stdout


@pytest.mark.parametrize("ending", ["kill", "stop", "spoil checkpoint"])
def test_a_restart_carries_on_as_if_nothing_had_happened(own_service, ending):
    service = own_service().start()
    means = np.random.default_rng(1).normal(size=(900, 4))  # overlapping, so any slip changes a permutation
    with (
        ThreadPoolExecutor() as pool,
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
    ):
        listening = pool.submit(received, service.address, "r")
        publisher.send_many({"mu": means[:300]})
        eventually(lambda: stored(service, "r") == 300)
        assert (service.kill() if ending == "kill" else service.stop()) in (None, 0)
        if ending == "spoil checkpoint":
            edit_store(service.store, "UPDATE checkpoints SET state = x'0102'")
        publisher.send_many({"mu": means[300:600]})
        service.start()
        publisher.send_many({"mu": means[600:]})
    expected = sr.Relabeller(COMPONENTS).update_many({"mu": means})
    np.testing.assert_array_equal([draw.values["mu"] for draw in listening.result()], expected.values["mu"])
    means = [each["mean"] for each in final_report(service.address, "r")["variables"]]
    np.testing.assert_allclose(means, expected.values["mu"].mean(axis=0))
    assert ("checkpoint cannot be used" in service.log) == (ending == "spoil checkpoint")


def test_a_sampler_may_start_before_the_service(own_service):
    service = own_service("--durable")
    with sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(values := switching(100))
        service.start()
    np.testing.assert_array_equal(as_sent(received(service.address, "r")), values["mu"])


def test_draws_that_a_power_cut_took_are_counted_as_a_gap(own_service):
    service = own_service().start()
    with (
        pytest.warns(sr.StreamWarning, match="10 draws that it no longer holds"),
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
    ):
        publisher.send_many(switching(10))
        eventually(lambda: publisher._link.backlog.first == 10)
        service.kill()
        edit_store(service.store, "DELETE FROM blocks; DELETE FROM checkpoints")
        service.start()
        publisher.send_many(switching(5))
    assert [draw.index for draw in received(service.address, "r")] == list(range(10, 15))
    assert final_report(service.address, "r")["chains"][0]["gaps"] == 10


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs Linux's prlimit")
def test_a_store_that_cannot_grow_stops_acknowledgements_and_then_loses_nothing(own_service):
    service = own_service().start()
    process, unlimited = psutil.Process(service.process.pid), resource.RLIM_INFINITY
    values = switching(50_000)
    with (
        warnings.catch_warnings(record=True, action="always") as heard,
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
        Connection(service.address, patience=DEADLINE) as connection,
    ):
        process.rlimit(resource.RLIMIT_FSIZE, (500_000, unlimited))
        publisher.send_many(values)
        assert "is the disk full?" in eventually(lambda: connection.runs().problems)[0]
        eventually(lambda: publisher.send_many(switching(0)) or heard)
        assert "not acknowledged" in str(heard[0].message)
        assert publisher._link.backlog.first <= stored(service, "r") < 50_000
        process.rlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
    np.testing.assert_array_equal(as_sent(received(service.address, "r")), values["mu"])
    assert query_store(service.store, "PRAGMA integrity_check") == [("ok",)]


def test_a_second_service_on_a_store_or_port_gets_one_clear_line(service, cli, tmp_path):
    for flags, cause in [
        (["--port=0", "--store", service.store], "another service is already using the store"),
        (["--port", service.port, "--store", tmp_path], f"port {service.port} is in use"),
    ]:
        result = cli("serve", *flags)
        assert result.returncode == 1
        assert cause in result.stderr
        assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (f"PRAGMA application_id = {int.from_bytes(b'srlb')}; PRAGMA user_version = 4", "store of version 4"),
        ("", "some other program's database"),
    ],
)
def test_a_newer_or_foreign_store_is_refused_and_left_untouched(cli, tmp_path, script, cause):
    with closing(sqlite3.connect(path := tmp_path / "store.sqlite3")) as database:
        database.executescript(f"CREATE TABLE theirs (x); {script}")
    before = path.read_bytes()
    for command in (["serve", "--port=0"], ["runs"]):
        assert cause in cli(*command, "--store", tmp_path).stderr
    assert path.read_bytes() == before


def test_runs_are_listed_and_deleted_with_or_without_a_service(own_service, cli):
    service = own_service().start()
    for name in ("first", "second", "third"):
        publish(service.address, name, count=20_000, chains=1)
    with sr.Publisher(service.address, "live", components=COMPONENTS) as publisher:
        publisher.send_many(switching(1))
        eventually(lambda: stored(service, "live"))
        assert "stop it first" in cli("delete", "live", "-y", "--address", service.address).stderr
    assert cli("delete", "first", "--address", service.address, input="n\n").returncode == 1
    assert cli("delete", "first", "--address", service.address, input="y\n").returncode == 0
    assert "already using" in cli("delete", "second", "-y", "--store", service.store).stderr
    service.stop()
    assert cli("delete", "second", "-y", "--store", service.store).returncode == 0
    listed = [line.split()[0] for line in cli("runs", "--store", service.store).stdout.splitlines()]
    assert listed == ["run", "third", "live"]
    assert query_store(service.store, "SELECT sum(count) FROM blocks") == [(20_001,)]
    assert (service.store / "store.sqlite3").stat().st_size < 1.5 * 20_000 * 51


def test_signals_that_interrupt_one_another_still_stop_the_service(own_service):
    process = own_service().start().process
    try:
        for number in [signal.SIGTERM, signal.SIGINT] * 5000:
            process.send_signal(number)
        # A signal that comes after Python has dropped its handlers ends the process in the usual way.
        assert process.wait(DEADLINE) in (0, -signal.SIGTERM, -signal.SIGINT)
    finally:
        process.kill()
