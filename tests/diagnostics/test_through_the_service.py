import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.workflows.watching import Outcome, await_outcome
from tests.diagnostics.oracle import arviz_figures
from tests.diagnostics.runs import by_name, known_kind, mixture, noise
from tests.running import eventually
from tests.streams import COMPONENTS, final_report, received

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz")


def test_the_final_report_equals_arviz_on_the_draws_that_a_subscriber_got(service, run, rng):
    for chain in range(3):
        with sr.Publisher(service.address, run, chain, chains=3, components=COMPONENTS) as publisher:
            values = {"mu": mixture(rng, 551, (0, 3, 6), rho=0.6)["mu"].round(1)}
            publisher.send_many(values, logp=noise(rng, 551), warmup=np.arange(551) < 50)
    draws = [draw for draw in received(service.address, run) if not draw.warmup]
    mu = np.array([[draw.values["mu"] for draw in draws if draw.chain == chain] for chain in range(3)])
    rows = by_name(final_report(service.address, run))
    assert mu.shape == (3, 501, 3)
    for label in range(3):
        expected = arviz_figures(mu[:, :, label])
        assert {key: rows[f"mu[{label}]"][key] for key in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_the_stopping_rule_reaches_every_publisher(service, run, rng):
    options = {"chains": 2, "components": COMPONENTS, "auto_stop": True}
    with (
        sr.Publisher(service.address, run, 0, **options) as first,
        sr.Publisher(service.address, run, 1, **options) as second,
    ):

        def both_stopped():
            for publisher in (first, second):
                publisher.send_many(mixture(rng, 50))
            return first.should_stop and second.should_stop

        eventually(both_stopped)
    report = final_report(service.address, run)
    assert (report["verdict"], report["stopping"]) == ("converged", True)


@pytest.mark.slow
def test_wrong_labels_hold_back_the_stopping_rule_and_wait(service, run):
    draws, options, _ = known_kind("blocks_disassortative")
    options |= {
        "method": "order",
        "match": "w",
        "chains": 4,
        "auto_stop": True,
        "max_rhat": 1.1,
        "min_ess": 50,
    }
    publishers = [sr.Publisher(service.address, run, chain, **options) for chain in range(4)]
    with sr.Subscriber(service.address, run) as subscriber:
        reports = subscriber.reports()
        for stop in range(100, 501, 100):
            for chain, publisher in enumerate(publishers):
                publisher.send_many({name: array[chain, stop - 100 : stop] for name, array in draws.items()})
            report = next(each for each in reports if sum(each["draws"].values()) == 4 * stop)
            assert (report["verdict"], report["stopping"]) == ("check-labels", False)
    for publisher in publishers:
        publisher.close()
    assert await_outcome(sr.Subscriber(service.address, run), None)[0] == Outcome.UNCONVERGED
