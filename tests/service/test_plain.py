import json

import msgpack
import numpy as np
import pytest
import zmq

from streamrelabel.client.connection import Connection
from tests.running import eventually
from tests.streams import as_sent, bare_socket, final_report, plain_sender, received, switching


def draw(run, index, mu=(1.0, 2.0), **fields):
    return {
        "run": run,
        "index": index,
        "values": {"mu": list(mu)},
        "components": "mu[k]",
        "chains": 1,
    } | fields


def test_msgpack_and_json_chains_share_a_run(service, run):
    means = switching(40)["mu"]
    with plain_sender(service) as send:
        for index, mu in enumerate(means.tolist()):
            send(draw(run, index, mu, chain=0, chains=2, close=index == 39))
            send(json.dumps(draw(run, index, mu[::-1], chain="json", chains=2)).encode())
        send({"run": run, "chain": "json", "close": True})
    draws = received(service.address, run)
    np.testing.assert_array_equal(as_sent(draws), means)
    np.testing.assert_array_equal(as_sent(draws, "json"), means[:, ::-1])
    assert len({tuple(np.argsort(each.values["mu"])) for each in draws}) == 1


@pytest.mark.slow
def test_the_service_dials_a_sampler_and_supplies_its_components(own_service):
    with bare_socket(zmq.XPUB) as sampler:
        port = sampler.bind_to_random_port("tcp://127.0.0.1")
        flags = [
            "--subscribe",
            f"tcp://127.0.0.1:{port}",
            "-c",
            "mu[k]",
            "--labels",
            "z",
            "--method",
            "order",
        ]
        service = own_service(*flags).start()
        sampler.recv()
        message = {
            "run": "r",
            "index": 0,
            "chains": 1,
            "close": True,
            "values": {"mu": [2, 1], "z": [0, 0, 1]},
        }
        sampler.send_multipart([b"any topic", msgpack.packb(message)])
        (only,) = received(service.address, "r")
    assert (only.values["mu"].tolist(), only.values["z"].tolist()) == ([1, 2], [1, 1, 0])


def test_gaps_and_rejects_are_counted_and_a_repeat_is_dropped(service, run):
    with plain_sender(service) as send:
        for index in (2, 2, 3, 7):
            send(draw(run, index))
        send(draw(run, 8, mu=(1, 2, 3)))
        send(draw(run, 8, close=True))
    assert [each.index for each in received(service.address, run)] == [2, 3, 7, 8]
    report = final_report(service.address, run)
    assert (report["chains"][0]["gaps"], report["chains"][0]["rejected"]) == (5, 1)
    assert f"run '{run}', chain 0: mu has shape (3,)" in report["problems"][0]


def test_an_index_that_goes_back_begins_a_new_run(service, run):
    with plain_sender(service) as send:
        for index in range(3):
            send(draw(run, index, close=index == 2))
        send(draw(run, 0, mu=(5, 6), close=True))
    assert len(received(service.address, f"{run}~1")) == 3
    assert as_sent(received(service.address, run)).tolist() == [[5, 6]]


def test_what_has_no_way_back_is_shown_by_status(service, run):
    with plain_sender(service) as send, Connection(service.address) as connection:
        send(b"{not json")
        send(draw(run, 0, components="nu[k]"))
        eventually(lambda: any(run in problem for problem in connection.runs().problems))
        unreadable, wrong = connection.runs().problems[-2:]
    assert "not readable JSON" in unreadable
    assert f"run '{run}', chain 0: pattern 'nu[k]' names no variable" in wrong
