"""Reports are made in a process of their own, and no draw depends on it."""

import numpy as np
import psutil
import pytest

import streamrelabel as sr
from tests.running import DEADLINE, Service, eventually
from tests.streams import COMPONENTS, as_sent, final_report, publish, received, switching

pytestmark = pytest.mark.slow

DYING = """
import os, sys
if "streamrelabel.service.report_main" in sys.orig_argv:
    os._exit(3)
"""
FATAL_REPORT = """
import os
from streamrelabel.diagnostics.monitor import Monitor

def report(self, run, *arguments, report=Monitor.report, **settings):
    return os._exit(3) if run == "fatal" else report(self, run, *arguments, **settings)

Monitor.report = report
"""


def reporter(service):
    (child,) = eventually(psutil.Process(service.process.pid).children)
    return child


@pytest.mark.parametrize("harm", ["kill", "suspend"])
def test_draws_go_on_without_it_and_the_final_report_has_them_all(own_service, harm):
    service, values = own_service().start(), switching(300)
    with (
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
        sr.Subscriber(service.address, "r", timeout=DEADLINE) as subscriber,
    ):
        draws, reports = subscriber.draws(), subscriber.reports()
        for index, mu in enumerate(values["mu"]):
            publisher.send({"mu": mu})
            assert next(draws).index == index
            if index == 100:
                next(report for report in reports if report["draws"] == {"0": 101})
                getattr(child := reporter(service), harm)()
        if harm == "suspend":
            child.kill()
        publisher.close()
        *_, final = reports
    published = np.array([draw.values["mu"] for draw in received(service.address, "r")])
    np.testing.assert_allclose([each["mean"] for each in final["variables"]], published.mean(axis=0))
    assert reporter(service).pid != child.pid


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_it_ends_with_the_service(own_service, ending):
    child = reporter(service := own_service().start())
    getattr(service, ending)()

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert eventually(has_ended)


@pytest.mark.parametrize("fault", [DYING, FATAL_REPORT], ids=["at its start", "on one run"])
def test_one_that_keeps_dying_is_named_and_costs_no_draw(tmp_path, fault):
    haste = "from streamrelabel.service import reports\nreports._MOST_DEATHS = 2"
    service = Service(tmp_path, prelude=haste, report_prelude=fault).start()
    try:
        values = publish(service.address, "fatal", chains=1)
        np.testing.assert_array_equal(as_sent(received(service.address, "fatal")), values["mu"])
        with pytest.raises(sr.ServiceError, match="the process that makes it keeps dying"):
            final_report(service.address, "fatal")
        if fault == FATAL_REPORT:
            publish(service.address, "other", chains=1)
            assert final_report(service.address, "other")["draws"] == {"0": 50}
    finally:
        service.stop()
