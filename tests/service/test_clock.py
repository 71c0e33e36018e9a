"""The wall clock is set back between two starts of a service."""

import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.workflows.watching import _choose_run
from tests.running import DEADLINE, Service
from tests.streams import COMPONENTS, publish, switching

pytestmark = pytest.mark.slow

SET_BACK = """
import time
time.time = lambda time=time.time: time() - 3600
time.time_ns = lambda time_ns=time.time_ns: time_ns() - 3600 * 10**9
"""


@pytest.fixture
def restart(tmp_path):
    """Yield a service, and a function that kills it and starts it again an hour earlier."""
    service, earlier = Service(tmp_path).start(), Service(tmp_path, prelude=SET_BACK)
    earlier.port = service.port
    yield service, lambda: service.kill() or earlier.start()
    service.stop()
    earlier.stop()


def test_a_subscriber_sees_later_reports_and_the_end(restart):
    service, set_back = restart
    with (
        sr.Subscriber(service.address, "r", timeout=DEADLINE / 4) as subscriber,
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
    ):
        reports = subscriber.reports()
        for count in (10, 20):
            publisher.send_many(switching(10))
            assert not next(report for report in reports if report["draws"] == {"0": count})["ended"]
            if count == 10:
                set_back()
        publisher.close()
        assert list(reports)[-1]["ended"]


def test_the_latest_run_is_the_one_that_began_last(restart):
    service, set_back = restart
    for name in ("first", "second"):
        publish(service.address, name, chains=2)
        if name == "first":
            set_back()
    with Connection(service.address, DEADLINE) as connection:
        assert [run["run"] for run in connection.runs().runs] == ["first", "second"]
        assert connection.latest_run() == _choose_run(connection, set()) == "second"
