import subprocess
import sys

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from tests.running import DEADLINE, eventually
from tests.streams import COMPONENTS, as_sent, final_report, publish, received, switching

DOOMED = """
import sys, time, streamrelabel as sr
publisher = sr.Publisher(sys.argv[1], sys.argv[2], 0, chains=2, components="mu[k]")
publisher.send_many({"mu": [[-10.0, 0.0, 10.0]] * 5})
time.sleep(600)
"""


@pytest.fixture
def abandoned(service, run):
    """A run of two announced chains, whose chain 0 was killed after five draws and is seen to be stalled."""
    with (
        subprocess.Popen([sys.executable, "-c", DOOMED, service.address, run]) as sampler,
        sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber,
    ):
        try:
            next(report for report in subscriber.reports() if report["draws"] == {"0": 5})
        finally:
            sampler.kill()
        next(report for report in subscriber.reports() if report["chains"][0]["state"] == "stalled")
    return run


@pytest.mark.parametrize("chains", [2, None])
def test_the_same_script_run_again_gets_a_run_of_its_own(service, run, chains):
    for count in (10, 20, 30):
        for chain in range(2):
            publish(service.address, run, chain, count, chains=chains)
    for name, count in [(f"{run}~1", 10), (f"{run}~2", 20), (run, 30)]:
        report = final_report(service.address, name)
        assert (report["run"], report["draws"]) == (name, {"0": count, "1": count})


def test_a_subscriber_can_wait_for_the_next_run(service, run):
    publish(service.address, run, chains=1)
    final_report(service.address, run)
    with pytest.raises(TimeoutError, match="no new one has begun"):
        next(sr.Subscriber(service.address, run, next_run=True, timeout=3).draws())


def test_a_rerun_is_not_mixed_in_even_if_its_first_chain_is_new_to_the_dead_run(service, abandoned):
    with sr.Publisher(service.address, abandoned, 1, chains=2, components=COMPONENTS) as early:
        early.send_many(switching(7))
        publish(service.address, abandoned, 0, chains=2)
    assert final_report(service.address, abandoned)["draws"] == {"0": 50, "1": 7}
    with Connection(service.address) as connection:
        assert connection.report(f"{abandoned}~1")["draws"] == {"0": 5}


def test_a_killed_chain_is_joined_by_a_late_one_and_resumed(service, abandoned):
    publish(service.address, abandoned, 1, chains=2)
    more = publish(service.address, abandoned, 0, count=10, resume=True)
    own = [draw for draw in received(service.address, abandoned) if draw.chain == 0]
    assert [draw.index for draw in own] == list(range(15))
    np.testing.assert_array_equal(as_sent(own[5:]), more["mu"])


def test_stop_ends_a_run_whose_chains_have_died(service, abandoned, cli):
    assert cli("stop", abandoned, "--address", service.address).returncode == 0
    assert len(received(service.address, abandoned)) == 5


def test_a_chain_resumed_from_an_earlier_point_skips_what_is_stored(service, run):
    means = switching(30)["mu"]
    for start, stop in [(0, 20), (15, 30)]:
        options = {"chains": 1, "components": COMPONENTS, "resume": True, "first_index": start}
        with sr.Publisher(service.address, run, **options) as publisher:
            for mu in means[start:stop]:
                publisher.send({"mu": mu})
    np.testing.assert_array_equal(as_sent(received(service.address, run)), means)


def test_two_live_publishers_of_one_chain_are_told_and_kept_apart(service, run):
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as first:
        first.send_many(switching(5))
        with Connection(service.address) as connection:
            eventually(lambda: any(each["run"] == run for each in connection.runs().runs))
        with pytest.warns(sr.StreamWarning, match="this starts a new run"):
            publish(service.address, run, count=3, chains=1)
        first.send_many(switching(5))
    assert [len(received(service.address, name)) for name in (f"{run}~1", run)] == [10, 3]
