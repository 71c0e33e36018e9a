import contextlib
import re

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given, settings

import streamrelabel as sr
from streamrelabel import limits
from streamrelabel.client.connection import Connection
from tests.running import DEADLINE, eventually
from tests.streams import (
    COMPONENTS,
    as_sent,
    ask,
    bare_socket,
    final_report,
    plain_sender,
    publish,
    received,
    switching,
)
from tests.wire.damage import damaged_messages

OPEN = {"type": "open", "chain": 0, "variables": [["mu", "float64", [3]]], "options": {"components": "mu[k]"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"mu": [np.nan, 0.0, 1.0], "z": [0]}, r"mu\[0\] is nan"),
        ({"mu": [0.0, np.inf, 1.0], "z": [0]}, r"mu\[1\] is inf"),
        ({"mu": [0.0, 2.0, 1.0], "z": [3]}, r"z\[0\] is 3"),
    ],
)
def test_a_draw_that_cannot_be_relabelled_is_kept_flagged_and_explained(service, run, bad, cause):
    good = switching(60) | {"z": np.zeros((60, 1), int)}
    expected = sr.Relabeller(COMPONENTS, labels="z").update_many(good)
    with (
        pytest.warns(sr.StreamWarning, match=f"run '{run}', chain 7: draw 30 .*{cause}"),
        sr.Publisher(service.address, run, 7, chains=1, components=COMPONENTS, labels="z") as publisher,
    ):
        publisher.send_many({name: column[:30] for name, column in good.items()})
        publisher.send(bad)
        publisher.send_many({name: column[30:] for name, column in good.items()})
    draws = received(service.address, run)
    assert [draw.index for draw in draws if draw.flagged] == [30]
    np.testing.assert_array_equal(draws.pop(30).values["mu"], bad["mu"])
    np.testing.assert_array_equal([draw.permutation for draw in draws], expected.permutation)
    assert "draw 30" in final_report(service.address, run)["problems"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ({"mu": [1.0, 2.0]}, {}, r"mu is float64 of shape \(2,\), not float64 of shape \(3,\)"),
        ({"mu": [1.0, 2.0, 3.0]}, {"method": "minvar"}, "its method is 'minvar', not 'robust'"),
    ],
)
def test_a_chain_that_differs_from_its_run_is_refused_and_loses_nothing(
    service, run, cli, tmp_path, monkeypatch, values, options, cause
):
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path))
    publish(service.address, run, 0, chains=2)
    with (
        pytest.warns(sr.StreamWarning) as warnings,
        sr.Publisher(service.address, run, 5, components=COMPONENTS, **options) as publisher,
    ):
        publisher.send(values)
    assert re.search(f"run '{run}', chain 5: .*{cause}", str(warnings[0].message))
    publish(service.address, run, 1, chains=2)
    assert final_report(service.address, run)["draws"] == {"0": 50, "1": 50}
    assert cli("deliver", "--address", service.address, "--run", f"{run}-2").returncode == 0
    np.testing.assert_array_equal(as_sent(received(service.address, f"{run}-2"), 5), [values["mu"]])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"v": 2}, "protocol version 2"),
        ({"options": {"components": "mu[k]", "method": "stephens"}}, "probabilities"),
        ({"options": {"components": "mu[k]", "monitor": "nu"}}, "did you mean 'mu'"),
        ({"variables": [["mu", "float64", [limits.COMPONENTS + 1]]]}, "the limits are 1 and 2,048"),
        ({"variables": [["mu", "float64", [2**40, 2**40]]]}, "over the limit"),
        ({"variables": [["mu", "float64", [1] * 9]]}, "9 axes"),
        ({"variables": [["mu", "object", [3]]]}, "the type of mu"),
        ({"variables": [["mu", "int8", [3]]] * (limits.VARIABLES + 1)}, "50,001 variables"),
        ({"chains": limits.CHAINS_IN_A_RUN + 1}, "from 1 to 4,096"),
        ({"run": "r" * 201}, "1 to 200 characters"),
        ({"chain": 1.5}, "chain of the open message must be int or str"),
    ],
)
def test_an_opening_that_cannot_work_is_refused_by_name(service, run, fields, cause):
    with bare_socket(zmq.DEALER, service.address) as dealer:
        answer = ask(dealer, **{**OPEN, "sender": run, "run": run, **fields})
        assert answer["type"] == "refusal"
        assert cause in answer["text"]
        assert ask(dealer, type="describe", run=run)["code"] == "unknown-run"


def test_duplicates_are_dropped_and_a_jump_or_a_broken_draw_is_not_stored(service, run):
    def records(*numbers):
        return np.array([[0, 0, number, 10, 20] for number in numbers], "<f8").tobytes()

    with bare_socket(zmq.DEALER, service.address) as dealer:
        assert ask(dealer, **OPEN, sender=run, run=run, chains=1)["stored"] == 0
        assert ask(dealer, type="draws", sender=run, offset=0, records=records(0, 1))["stored"] == 2
        assert ask(dealer, type="draws", sender=run, offset=1, records=records(1, 2))["stored"] == 3
        assert ask(dealer, type="draws", sender=run, offset=4, records=records(4))["type"] == "reopen"
        for broken, cause in [
            (records(3)[:-1], "not a whole number"),
            (records(*range(1025)), "limit of 1,024"),
        ]:
            assert cause in ask(dealer, type="draws", sender=run, offset=3, records=broken)["text"]
        assert ask(dealer, type="close", sender=run, offset=3)["closed"]
    assert as_sent(received(service.address, run))[:, 0].tolist() == [0, 1, 2]


@pytest.mark.slow
def test_after_any_damaged_message_the_next_good_draw_goes_through(own_service):
    service = own_service().start()
    with contextlib.ExitStack() as stack:
        publisher = stack.enter_context(sr.Publisher(service.address, "good", components=COMPONENTS))
        acknowledged = stack.enter_context(sr.Subscriber(service.address, "good", timeout=DEADLINE)).draws()
        plain = stack.enter_context(sr.Subscriber(service.address, "plain", timeout=DEADLINE)).draws()
        dealer = stack.enter_context(bare_socket(zmq.DEALER, service.address))
        send_plain = stack.enter_context(plain_sender(service))
        indices = iter(range(10**6))

        @settings(max_examples=400)
        @given(damaged_messages())
        def check(data):
            dealer.send(data)
            dealer.send(msgpack.packb({"type": "list-runs", "request": 99}))
            while msgpack.unpackb(dealer.recv()).get("request") != 99:
                pass
            index = next(indices)
            send_plain(data)
            send_plain({"run": "plain", "index": index, "values": {"mu": [1, 2]}, "components": "mu[k]"})
            publisher.send({"mu": [1.0, 2.0]})
            assert (next(acknowledged).index, next(plain).index) == (index, index)

        check()
    assert service.stop() == 0
    assert "please report" not in service.log
    assert "the service failed" not in service.log


@pytest.mark.slow
def test_an_oversized_message_is_refused_and_a_flood_does_not_flood_the_log(own_service):
    service = own_service().start()
    with bare_socket(zmq.DEALER, service.address) as dealer:
        dealer.send(bytes(limits.MESSAGE_BYTES + 1))
        assert "over the limit" in msgpack.unpackb(dealer.recv())["text"]
        for number in range(3000):
            assert str(number) in ask(dealer, type=f"kind-{number}")["text"]
    with Connection(service.address) as connection:
        problems = eventually(lambda: connection.runs().problems)
    assert len(problems) == 20
    assert len(service.log.splitlines()) < 300
