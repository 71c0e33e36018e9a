"""Runs with every kind of symmetry, through the store and the feed."""

import numpy as np
import pytest
import zmq

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from streamrelabel.engine.engine import warm
from tests.engine.models import engine_for, rows
from tests.layout.test_symmetry import DRAWS, MODELS
from tests.running import DEADLINE, Service, eventually
from tests.streams import ask, bare_socket, edit_store, publish, received

#: Each kind of run, and what a version 1 client is told that it uses.
KINDS = {
    "two label sets": "several label sets",
    "last weight": "complement",
    "logits, first, stored False": "logits",
    "signs": "signed",
    "rotations": "signed and rotate",
    "signs and scales": "scaled and groups in signed",
    "an origin and rotations": "centred",
    "angles": "angles",
    "a count": "padded by a count",
}
PLANS = {kind: MODELS[kind][0](np.random.default_rng(1), 4) for kind in KINDS}


@pytest.fixture(scope="module", params=["its checkpoint", "its draws"])
def survivor(request, tmp_path_factory):
    """A service that was stopped after a third of each run, and killed after another."""
    for raw, options, _ in PLANS.values():
        warm(engine_for(raw, **options).layout)  # so that no deadline has to allow for compiling
    service = Service(tmp_path_factory.mktemp("kinds")).start()
    publishers = {kind: sr.Publisher(service.address, kind, chains=1, **PLANS[kind][1]) for kind in KINDS}
    for third, interrupt in enumerate([service.stop, service.kill, None], 1):
        end = third * DRAWS // 3
        for kind, publisher in publishers.items():
            publisher.send_many(rows(PLANS[kind][0], slice(end - DRAWS // 3, end)))
        eventually(lambda end=end: all(each._link.backlog.first == end for each in publishers.values()))
        if interrupt:
            interrupt()
            if request.param == "its draws":
                edit_store(service.store, "DELETE FROM checkpoints")
            service.start()
    for publisher in publishers.values():
        publisher.close()
    yield service
    service.stop()
    assert "Traceback" not in service.log


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_of_each_kind_survives_a_kill(survivor, kind):
    raw, options, likelihood = PLANS[kind]
    unbroken = sr.Relabeller(**options).update_many(raw)
    for draw, expected in zip(received(survivor.address, kind), unbroken, strict=True):
        np.testing.assert_allclose(likelihood(draw.values), likelihood(rows(raw, draw.index)), atol=1e-10)
        np.testing.assert_equal(draw.permutations, expected.permutations)
        np.testing.assert_equal(draw.signs, expected.signs)
        for name, part in expected.transform.items():
            np.testing.assert_allclose(draw.transform[name], part, atol=1e-10)
        assert draw.rotation == (None if expected.rotation is None else pytest.approx(expected.rotation))
        for name, value in expected.values.items():
            np.testing.assert_allclose(draw.values[name], value, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_version_1_client_is_refused_by_name_what_it_cannot_read(survivor, kind):
    with bare_socket(zmq.DEALER, survivor.address) as dealer:
        answer = ask(dealer, type="describe", run=kind, request=3)
    assert (answer["type"], answer["code"], answer["request"]) == ("refusal", "invalid", 3)
    assert f"uses {KINDS[kind]}" in answer["text"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_client_of_the_last_release_is_refused_only_the_newer_symmetries(survivor, kind):
    with bare_socket(zmq.DEALER, survivor.address) as dealer:
        answer = ask(dealer, type="describe", run=kind, reads=2)
    if kind in ("signs and scales", "an origin and rotations", "angles", "a count"):
        assert f"run {kind!r} uses {KINDS[kind]}" in answer["text"]
    else:
        assert answer["type"] == "description"


@pytest.mark.slow
def test_a_version_1_client_is_spared_options_that_it_does_not_know(service, run):
    publish(service.address, run, superchains=2, min_ess=50, chains=1)
    with bare_socket(zmq.DEALER, service.address) as dealer, Connection(service.address, DEADLINE) as current:
        assert ask(dealer, type="describe", run=run)["options"] == {"components": ["mu[k]"], "min_ess": 50}
        assert current.describe(run).options["superchains"] == 2
