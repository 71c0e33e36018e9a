"""One run's method is slow, stuck or broken, and the others go on."""

import threading

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from tests.running import DEADLINE, Service, eventually
from tests.streams import COMPONENTS, as_sent, edit_store, final_report, publish, received, switching

pytestmark = pytest.mark.slow

# The name of a variable says what a run does. A fault lasts while the file of that name exists.
FAULTY_METHODS = """
import pathlib, time
from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.engine.engine import Engine

def has(schema, fault):
    return fault in schema and pathlib.Path({folder!r}, fault).exists()

def relabel_records(self, chain, records, relabel=Engine.relabel_records):
    schema = self.layout.schema
    if has(schema, "broken"):
        raise ZeroDivisionError("no mass is left")
    while has(schema, "stuck") and chain:  # chain 0 also warms the kernels
        pathlib.Path({folder!r}, f"stuck-{{chain}}").touch()
        time.sleep(0.01)
    until = time.thread_time() + 0.2 * (len(records) // schema.record_size)
    while has(schema, "slow") and time.thread_time() < until:
        pass
    return relabel(self, chain, records)

def relearn(self, *draws, relearn=Engine.relearn):
    while has(self.layout.schema, "long"):
        time.sleep(0.01)
    relearn(self, *draws)

def build(self, layout, *rest, build=Monitor.__init__, **named):
    self.schema = layout.schema
    build(self, layout, *rest, **named)

def report(self, *arguments, report=Monitor.report, **settings):
    while has(self.schema, "wide"):
        pathlib.Path({folder!r}, "held").touch()
        time.sleep(0.01)
    return report(self, *arguments, **settings)

Engine.relabel_records, Engine.relearn = relabel_records, relearn
Monitor.__init__, Monitor.report = build, report
"""


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faulty")
    faults = FAULTY_METHODS.format(folder=str(folder))
    service = Service(folder, prelude=faults, report_prelude=faults).start()
    yield service
    service.kill()


def head(service, run):
    with Connection(service.address, DEADLINE) as connection:
        return next((each["draws"] for each in connection.runs().runs if each["run"] == run), 0)


def assert_a_small_run_goes_through(service, run):
    publish(service.address, f"{run}-small", chains=1)
    assert final_report(service.address, f"{run}-small")["draws"] == {"0": 50}


def draws(fault, count, seed=0):
    return switching(count, seed) | {fault: np.zeros(count)}


@pytest.mark.parametrize("fault", ["slow", "wide"])
def test_a_heavy_run_or_its_report_holds_up_no_other(faulty, run, fault):
    (switch := faulty.store.with_name(fault)).touch()
    with sr.Publisher(faulty.address, run, chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(values := draws(fault, 1024))
        eventually(lambda: head(faulty, run))
        assert_a_small_run_goes_through(faulty, run)
        assert publisher._link.backlog.first <= head(faulty, run) < 1024 or fault == "wide"
        switch.unlink()
    expected = sr.Relabeller(COMPONENTS).update_many(values).permutation
    np.testing.assert_array_equal([draw.permutation for draw in received(faulty.address, run)], expected)


def test_runs_that_are_stuck_hold_up_no_other(faulty, run):
    (switch := faulty.store.with_name("stuck")).touch()
    publishers = [
        sr.Publisher(faulty.address, f"{run}-{c}", c, chains=1, components=COMPONENTS) for c in (1, 2, 3)
    ]
    for chain, publisher in enumerate(publishers, 1):
        publisher.send_many(draws("stuck", 10))
        eventually(faulty.store.with_name(f"stuck-{chain}").exists)
    assert_a_small_run_goes_through(faulty, run)
    switch.unlink()
    for chain, publisher in enumerate(publishers, 1):
        publisher.close()
        assert len(received(faulty.address, f"{run}-{chain}")) == 10


def test_a_report_begun_before_a_rerun_took_the_name_bears_the_new_one(faulty, run):
    (held := faulty.store.with_name("held")).unlink(missing_ok=True)
    (switch := faulty.store.with_name("wide")).touch()
    with sr.Publisher(faulty.address, run, chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(draws("wide", 10))
    eventually(held.exists)
    publish(faulty.address, run, chains=1)
    with sr.Subscriber(faulty.address, f"{run}~1", timeout=DEADLINE) as subscriber:
        threading.Timer(1, switch.unlink).start()  # once the subscriber is waiting for that report
        assert {report["run"] for report in subscriber.reports()} == {f"{run}~1"}


def test_a_long_replay_after_a_restart_holds_up_no_other_run(faulty, run):
    with sr.Publisher(faulty.address, run, chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(draws("long", 10))
        eventually(lambda: head(faulty, run) == 10)
        faulty.kill()
        edit_store(faulty.store, "DELETE FROM checkpoints")
        (switch := faulty.store.with_name("long")).touch()
        faulty.start()
        publisher.send_many(draws("long", 10))
        eventually(lambda: not publisher._link._welcomed)
        assert_a_small_run_goes_through(faulty, run)
        assert head(faulty, run) == 10
        switch.unlink()
    assert len(received(faulty.address, run)) == 20


def test_a_method_that_raises_fails_its_own_run_and_the_raw_draws_are_kept(faulty, run):
    switch, sent = faulty.store.with_name("broken"), [draws("broken", 1000, seed) for seed in range(4)]
    publishers = [sr.Publisher(faulty.address, run, c, chains=2, components=COMPONENTS) for c in range(2)]
    for publisher, values in zip(publishers, sent, strict=False):
        publisher.send_many(values)
    next(r for r in sr.Subscriber(faulty.address, run).reports() if r["verdict"] == "converged")
    eventually(lambda: head(faulty, run) == 2000)  # the verdict may come before the last of them
    switch.touch()
    for publisher, values in zip(publishers, sent[2:], strict=True):
        with pytest.warns(sr.StreamWarning, match="method robust failed.*no mass is left"), publisher:
            publisher.send_many(values)
    assert_a_small_run_goes_through(faulty, run)
    report, kept = final_report(faulty.address, run), received(faulty.address, run)
    assert (report["verdict"], "no mass is left" in report["reason"]) == ("check-labels", True)
    assert [draw.flagged for draw in kept] == [draw.index >= 1000 for draw in kept]
    np.testing.assert_array_equal(as_sent(kept, 1), np.concatenate([sent[1]["mu"], sent[3]["mu"]]))

    faulty.stop()
    switch.unlink()
    with sr.Publisher(faulty.start().address, run, 0, resume=True) as publisher:
        publisher.send_many(draws("broken", 10))
    relabelled = [draw for draw in received(faulty.address, run) if not draw.flagged]
    assert len(relabelled) == 2010
    assert len({tuple(draw.values["mu"].argsort()) for draw in relabelled}) == 1
