"""A requeued job's draws reach the service in every order, and none is lost or put in the wrong place.

Each draw's first mean is its place in the true chain, so the store can be audited from its values alone.
"""

import itertools
import re
import shlex
import shutil
import uuid
import warnings
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import streamrelabel as sr
from streamrelabel.client import publisher as publishing
from streamrelabel.client.deliver import deliver_files
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.spool import Spool
from streamrelabel.store.reader import StoreReader
from tests.running import Service, eventually
from tests.streams import ask, bare_socket, final_report

pytestmark = pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
OPTIONS = {"chains": 1, "components": "mu[k]", "method": "order", "resume": True}


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path / "spool"))
    return tmp_path / "spool"


def draws(first, end, shift=0.0):
    return {"mu": np.arange(first, end)[:, None] + [shift, 1e6]}


def job(address, run, first, end, *, indexed=True, shift=0.0, **options):
    """Return an open Publisher that has sent these draws. With an address, they have been acknowledged."""
    publisher = sr.Publisher(address, run, first_index=first if indexed else None, **OPTIONS | options)
    publisher.send_many(draws(first, end, shift))
    if address:
        eventually(lambda: publisher._link.backlog.first == end - first)
    return publisher


def spooled(run, first, end, **options):
    """Run a job while no service answers, and return its file."""
    with pytest.warns(sr.StreamWarning, match="They are saved") as heard:
        job(None, run, first, end, **options).close(timeout=0)
    return Path(re.search(r"deliver (\S+)", str(heard[-1].message))[1])


def deliver(service, *paths):
    deliver_files(paths, Endpoint.of(service.address), None, (said := []).append)
    return "\n".join(said)


def stored(service, run):
    """Return the index and the first mean of every draw, for the run and for each that is named after it."""
    with StoreReader(service.store) as reader:
        return {
            name: [
                (chunk.start + row, mean)
                for chunk, _ in reader.chunks(reader.find(name))
                for row, mean in enumerate(chunk.values["mu"][:, 0].tolist())
            ]
            for name in reader.names()
            if name.startswith(run)
        }


def in_place(first, end, shift=0.0):
    return [(index, index + shift) for index in range(first, end)]


def test_the_printed_command_keeps_draws_that_a_successor_has_passed(service, run, cli, spool):
    with pytest.warns(sr.StreamWarning) as heard:
        job(None, run, 0, 300).close(timeout=0)
    job(service.address, run, 300, 600).close()
    command = shlex.split(str(heard[-1].message).partition("sends them: streamrelabel ")[2])
    result = cli(*command[:-1], service.address)
    assert stored(service, run) == {run: in_place(300, 600), f"{run}~late": in_place(0, 300)}
    assert f"300 draws delivered to the separate run '{run}~late'" in result.stdout
    assert (result.returncode, list(spool.iterdir())) == (0, [])
    assert final_report(service.address, run)["chains"][0]["gaps"] == 300


def test_with_no_first_index_an_earlier_job_is_not_put_after_its_successor(service, run):
    path = spooled(run, 0, 300, indexed=False)
    job(service.address, run, 300, 600, indexed=False).close()
    assert f"'{run}~late'" in deliver(service, path)
    assert stored(service, run) == {run: in_place(0, 300, 300), f"{run}~late": in_place(0, 300)}


@pytest.mark.parametrize("machine", ["same", "other"])
def test_with_no_first_index_a_later_job_joins_only_if_one_clock_shows_it(service, run, monkeypatch, machine):
    job(service.address, run, 0, 10, indexed=False).close()
    if machine == "other":
        monkeypatch.setattr(publishing, "this_moment", lambda: ("elsewhere", 2**52))
    deliver(service, spooled(run, 10, 20, indexed=False))
    apart = {run: in_place(0, 10), f"{run}~late": in_place(0, 10, 10)}
    assert stored(service, run) == ({run: in_place(0, 20)} if machine == "same" else apart)


@pytest.mark.slow
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("indexed", [False, True])
def test_a_successor_that_is_sampling_keeps_its_chain(own_service, monkeypatch, indexed, restart):
    service, machines = own_service().start(), itertools.count()
    monkeypatch.setattr(publishing, "this_moment", lambda: (f"node {next(machines)}", 0))
    path = spooled("r", 0, 30, indexed=indexed, shift=0.5)
    with job(service.address, "r", 0, 10, indexed=indexed) as successor:
        if restart:
            service.kill()
            service.start()
        deliver(service, path)
        successor.send_many(draws(10, 40))
    assert stored(service, "r") == {"r": in_place(0, 40), "r~late": in_place(0, 30, 0.5)}


@pytest.mark.slow
def test_the_rest_of_a_job_whose_chain_was_resumed_is_not_refused(own_service, spool):
    service = own_service().start()
    first = job(service.address, "r", 0, 100)
    service.kill()
    first.send_many(draws(100, 300))
    first.close(timeout=0)
    job(service.start().address, "r", 300, 600).close()
    assert "200 draws delivered to the separate run 'r~late'" in deliver(service, spool)
    assert stored(service, "r") == {"r": in_place(0, 100) + in_place(300, 600), "r~late": in_place(100, 300)}


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_draws_that_were_sampled_again_count_as_held_only_if_they_are_the_same(service, run, shift):
    job(service.address, run, 0, 20).close()
    deliver(service, spooled(run, 15, 30, shift=shift))
    differing = {f"{run}~late": in_place(15, 20, shift)} if shift else {}
    assert stored(service, run) == {run: in_place(0, 20) + in_place(20, 30, shift), **differing}


def test_a_first_job_that_is_late_does_not_take_the_name_from_its_successor(service, run):
    path = spooled(run, 0, 10, indexed=False, resume=False)
    job(service.address, run, 10, 20).close()
    deliver(service, path)
    assert stored(service, run) == {run: in_place(10, 20), f"{run}~late": in_place(0, 10)}


def test_late_chains_share_one_run_and_its_options(service, run, spool):
    for chain in range(2):
        spooled(run, 0, 10, chain=chain, chains=2, components=None, method=None)
        job(service.address, run, 10, 20, chain=chain, chains=2).close()
    deliver(service, spool)
    assert final_report(service.address, f"{run}~late")["draws"] == {"0": 10, "1": 10}


def test_an_earlier_release_is_not_told_that_draws_in_a_gap_are_stored(service, run):
    job(service.address, run, 300, 600).close()
    opening = {
        "run": run,
        "chain": 0,
        "variables": [["mu", "float64", [2]]],
        "resume": True,
        "first_index": 0,
    }
    with bare_socket(zmq.DEALER, service.address) as dealer:
        assert f"'{run}~late'" in ask(dealer, type="open", sender=run, **opening).get("text", "")
        assert ask(dealer, type="open", sender=run, **opening)["stored"] == 0


@pytest.mark.parametrize("indexed", [False, True])
def test_files_join_in_order_whatever_their_names_and_times(service, run, spool, indexed):
    paths = [spooled(run, first, first + 10, indexed=indexed) for first in (0, 10, 20)]
    for number, path in enumerate(reversed(paths)):
        shutil.copyfile(path, spool / f"{number}.draws")
        path.unlink()
    deliver(service, spool)
    assert stored(service, run) == {run: in_place(0, 30)}


@pytest.mark.slow
def test_a_large_file_is_compared_to_its_last_byte(service, run, spool):
    values = draws(0, 80) | {"wide": np.zeros((80, 2**16))}  # more than one answer covers
    with sr.Publisher(service.address, run, first_index=0, **OPTIONS) as publisher:
        publisher.send_many(values)
    values["wide"][77, -1] = 1
    publisher = sr.Publisher(None, run, first_index=0, **OPTIONS)
    publisher.send_many(values)
    publisher.close(timeout=0)
    assert f"The other 79 are in run '{run}'" in deliver(service, spool)
    assert stored(service, run) == {run: in_place(0, 80), f"{run}~late": in_place(77, 78)}


@pytest.mark.slow
def test_a_service_that_cannot_compare_is_given_no_chain_to_resume(tmp_path, spool):
    earlier = (
        "from streamrelabel.service import requests as r\nr.Runs = lambda *a, locates, Runs=r.Runs: Runs(*a)"
    )
    service = Service(tmp_path, prelude=earlier).start()
    try:
        first, second = spooled("r", 10, 20), spooled("r", 0, 10)
        deliver(service, first)
        with pytest.raises(sr.Error, match="upgrade it, or use `deliver --run NEW-NAME`"):
            deliver(service, second)
        assert (list(spool.iterdir()), stored(service, "r")) == ([second], {"r": in_place(10, 20)})
    finally:
        service.stop()


def audit(service, run, count, paths, indexed):
    """Every draw is in the store or in a file. Stored ones are there once, in order, and at their index."""
    runs = stored(service, run)
    means = [mean for rows in runs.values() for _, mean in rows]
    assert len(means) == len(set(means)), runs
    for spool in map(Spool, paths):
        records = b"".join(spool.read(number, 1) for number in range(spool.opening.offset, spool.end))
        means += np.frombuffer(records).reshape(-1, 4)[:, 2].tolist()
    assert set(means) == set(range(count)), runs
    for rows in runs.values():
        assert rows == sorted(rows, key=lambda row: row[1]), runs
        assert not indexed or all(index == mean for index, mean in rows), runs


@pytest.mark.slow
@pytest.mark.parametrize("indexed", [False, True])
def test_three_jobs_may_be_spooled_and_delivered_in_any_order(service, indexed):
    for away in itertools.product([False, True], repeat=3):
        events = [*(("job", n) for n in range(3)), *(("deliver", n) for n in range(3) if away[n])]
        for order in itertools.permutations(events):
            jobs = [number for event, number in order if event == "job"]
            if jobs != [0, 1, 2] or any(order.index(("job", n)) > at for at, (_, n) in enumerate(order)):
                continue
            run, paths = uuid.uuid4().hex, {}
            for event, number in order:
                if event == "deliver":
                    deliver(service, paths[number])
                elif away[number]:
                    paths[number] = spooled(run, 5 * number, 5 * number + 5, indexed=indexed)
                else:
                    job(service.address, run, 5 * number, 5 * number + 5, indexed=indexed).close()
            assert not any(path.exists() for path in paths.values())
            audit(service, run, 15, [], indexed)


class RequeuedJob(RuleBasedStateMachine):
    """One chain, sampled by one job after another, while the service comes and goes."""

    def __init__(self, service, spool, indexed):
        super().__init__()
        self.service, self.spool, self.indexed = service, spool / uuid.uuid4().hex, indexed
        self.run, self.count, self.publisher = self.spool.name, 0, None
        self.spool.mkdir(parents=True)

    def is_up(self):
        return self.service.process.returncode is None

    def files(self):
        return sorted(self.spool.glob("*.draws"), key=lambda path: Spool(path).opening.began)

    def settle(self):
        if self.publisher and self.is_up() and self.reaches:
            link = self.publisher._link
            eventually(lambda: link.refusal or link.backlog.first == link.backlog.end)
            assert not link.refusal

    @rule(reaches=st.booleans(), finished=st.booleans(), size=st.integers(1, 4))
    def requeue(self, reaches, finished, size):
        """A job may also be on a node that cannot reach the service."""
        self.end_job(finished)
        self.reaches, index = reaches, self.count if self.indexed else None
        address = self.service.address if reaches else None
        self.publisher = sr.Publisher(address, self.run, first_index=index, **OPTIONS)
        self.sample(size)

    @precondition(lambda self: self.publisher)
    @rule(size=st.integers(1, 4))
    def sample(self, size):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("STREAMRELABEL_SPOOL", str(self.spool))
            self.publisher.send_many(draws(self.count, self.count + size))
        self.count += size
        self.settle()

    @precondition(lambda self: self.publisher)
    @rule(finished=st.booleans())
    def end_job(self, finished):
        if self.publisher:
            self.publisher.close(60 if self.is_up() and self.reaches else 0, finished=finished)
            self.publisher = None

    @precondition(lambda self: self.count)
    @rule()
    def kill_or_restart(self):
        self.service.kill() if self.is_up() else self.service.start()
        self.settle()

    @precondition(lambda self: self.is_up() and self.files())
    @rule(which=st.integers(0, 3), is_killed=st.booleans())
    def deliver_one(self, which, is_killed):
        """A `deliver` that is killed just before it removes the file will be run again."""
        content = (path := self.files()[which % len(self.files())]).read_bytes()
        deliver(self.service, path)
        assert not path.exists()
        if is_killed:
            path.write_bytes(content)

    @invariant()
    def nothing_is_lost(self):
        link = self.publisher and self.publisher._link
        unsent = link.backlog.end - link.backlog.first if link else 0
        audit(self.service, self.run, self.count - unsent, self.files(), self.indexed)

    def teardown(self):
        if not self.is_up():
            self.service.start()
        self.end_job(True)
        deliver(self.service, self.spool)
        audit(self.service, self.run, self.count, [], self.indexed)


@pytest.mark.slow
@pytest.mark.parametrize("indexed", [False, True])
def test_any_order_of_spool_resume_deliver_kill_and_restart_loses_nothing(tmp_path, spool, indexed):
    prelude = "from streamrelabel.service import chain\nchain.GONE_SECONDS = 0.2"
    service = Service(tmp_path, prelude=prelude).start()
    try:
        with warnings.catch_warnings(action="ignore", category=sr.StreamWarning):
            run_state_machine_as_test(
                lambda: RequeuedJob(service, spool, indexed),
                settings=settings(max_examples=4, stateful_step_count=16, phases=["generate"]),
            )
    finally:
        service.stop()
    assert "Traceback" not in service.log
