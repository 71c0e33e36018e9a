"""What version 1 stored and said. These fixtures are never recorded again."""

import json
import shutil
from itertools import islice
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

import streamrelabel as sr
from streamrelabel.wire.codec import decode
from tests.compatibility.record import as_json, model_draws
from tests.running import DEADLINE, Service
from tests.streams import bare_socket, final_report, plain_sender, received

FIXTURES = Path(__file__).parent / "v1"
STORED = json.loads((FIXTURES / "store.json").read_text())
TRANSCRIPT = [line.split() for line in (FIXTURES / "transcript.txt").read_text().splitlines()]
# Fields whose values differ from one service to the next, or may be worded or estimated better.
FREE = {
    "id",
    "began",
    "serial",
    "feed_port",
    "plain_port",
    "text",
    "reason",
    "warnings",
    "problems",
    "history",
    "margin",
}


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("v1"))
    service.store.mkdir()
    shutil.copy(FIXTURES / "store.sqlite3", service.store)
    yield service.start()
    service.stop()


@pytest.mark.slow
@pytest.mark.parametrize("run", STORED)
def test_a_stored_run_reads_as_it_was_published(old, run):
    draws = sr.Subscriber(old.address, run, timeout=DEADLINE).draws()
    assert as_json(islice(draws, len(STORED[run]))) == STORED[run]


@pytest.mark.slow
def test_a_finished_run_has_its_report_and_can_be_exported(old, cli, tmp_path):
    assert final_report(old.address, "finished")["draws"].keys() == {"0", "b"}
    assert cli("export", "finished", "--store", old.store, "--out", tmp_path / "out.csv").returncode == 0
    assert (tmp_path / "out.csv").read_text().startswith("chain,draw,")


@pytest.mark.slow
@pytest.mark.parametrize("run", [run for run in STORED if not run.startswith("finished")])
def test_an_open_run_goes_on_with_the_same_labels(old, run):
    with sr.Publisher(old.address, run, resume=True) as publisher:
        publisher.send_many(model_draws(200, seed=3), logp=np.arange(200))
    draws = received(old.address, run)
    assert [draw.index for draw in draws] == list(range(230))
    assert len({tuple(draw.values["mu"].argsort()) for draw in draws[29:] if not draw.flagged}) == 1


@pytest.mark.slow
def test_unsent_draws_are_delivered(old, cli, tmp_path):
    assert cli("deliver", shutil.copy(FIXTURES / "unsent.draws", tmp_path), "--address", old.address).stdout
    np.testing.assert_array_equal(
        [d.values["mu"] for d in received(old.address, "unsent")], [[1, 20], [2, 21]]
    )


def assert_still_holds(then, now, where="answer"):
    """A later release may add fields, and nothing else."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for name in then.keys() - FREE:
            read = json.loads if name == "json" else lambda value: value
            assert_still_holds(read(then[name]), read(now[name]), f"{where}.{name}")
    elif isinstance(then, list):
        for pair in zip(then, now, strict=True):
            assert_still_holds(*pair, where)
    else:
        assert now == (pytest.approx(then) if isinstance(then, float) else then), where


@pytest.mark.slow
def test_the_service_answers_an_old_client_as_it_did(own_service):
    service, run_id = own_service().start(), None
    with (
        bare_socket(zmq.DEALER, service.address) as door,
        bare_socket(zmq.DEALER, service.address) as consumer,
        plain_sender(service) as send,
    ):
        for direction, text in TRANSCRIPT:
            frame = bytes.fromhex(text)
            if direction == "to-plain":
                send(frame)
            elif direction == "to-door":
                message = msgpack.unpackb(frame)
                if message["type"] == "replay":
                    final_report(service.address, "wire")
                    door = consumer
                door.send(msgpack.packb(message | {"id": run_id}) if "id" in message else frame)
            else:
                answer = msgpack.unpackb(door.recv())
                run_id = answer.get("id", run_id)
                assert_still_holds(msgpack.unpackb(frame), answer)


def test_a_client_reads_an_old_service():
    answers = [decode(bytes.fromhex(text)) for direction, text in TRANSCRIPT if direction == "from-door"]
    kinds = "Reopen Welcome Ack Ack Description Page Report Runs Done Done Refusal"
    assert [type(answer).__name__ for answer in answers] == kinds.split()
