"""Allocations take the bits that K needs, and nobody who cannot read that form is sent it."""

import msgpack
import numpy as np
import pytest
import zmq

import streamrelabel as sr
from streamrelabel.client import backlog
from streamrelabel.client.channel import Channel
from streamrelabel.client.spool import DamagedSpool, Spool
from streamrelabel.layout.schema import Schema
from streamrelabel.wire.messages import Draws
from tests.running import DEADLINE, eventually
from tests.streams import ask, bare_socket, query_store, received

OBSERVATIONS = 4000


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path / "spool"))
    return tmp_path / "spool"


def allocations(count, k, dtype=np.int8):
    random = np.random.default_rng(k)
    shape, truth = (count, OBSERVATIONS), random.integers(k, size=OBSERVATIONS)
    z = np.where(random.random(shape) < 0.1, random.integers(k, size=shape), truth)
    return np.take_along_axis(random.random((count, k)).argsort(), z, 1).astype(dtype)


def options(k):
    return {"labels": "z", "k": k, "method": "ecr"}


def assert_published_as_a_relabeller_would(draws, z, k):
    expected = sr.Relabeller(**options(k)).update_many({"z": z})
    np.testing.assert_array_equal([draw.values["z"] for draw in draws], expected.values["z"], strict=True)
    assert [draw.flagged for draw in draws] == expected.flagged.tolist()


def stored_bytes(service, run):
    query = f"SELECT sum(length(records)) FROM blocks JOIN runs ON id = run WHERE name = '{run}'"
    return query_store(service.store, query)[0][0]


@pytest.mark.parametrize(("k", "bits", "dtype"), [(2, 1, np.int8), (5, 3, np.int64), (10, 4, np.float64)])
def test_the_wire_and_the_store_take_only_the_bits(service, run, monkeypatch, k, bits, dtype):
    z, sent, send = allocations(40, k, dtype), {}, Channel.send

    def watch(channel, message):
        if isinstance(message, Draws) and message.records:
            sent[message.offset] = len(message.records)
        return send(channel, message)

    monkeypatch.setattr(Channel, "send", watch)
    with sr.Publisher(service.address, run, chains=1, **options(k)) as publisher:
        publisher.send_many({"z": z})
    assert_published_as_a_relabeller_would(received(service.address, run), z, k)
    assert sum(sent.values()) == stored_bytes(service, run) == 40 * (16 + OBSERVATIONS * bits // 8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
@pytest.mark.parametrize("way", ["live", "spilled", "delivered"])
def test_labels_out_of_range_are_kept_as_sent(own_service, cli, spool, monkeypatch, way):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 3 * OBSERVATIONS)
    service, z = own_service(), allocations(200, 2)
    z[[0, 50, 51, 199], 7] = [-1, 2, 100, -128]
    with sr.Publisher(service.address, "r", chains=1, **options(2)) as publisher:
        if way == "live":
            service.start()
        for row in z:
            publisher.send({"z": row})
        if way == "delivered":
            publisher.close(timeout=0)
            assert next(spool.iterdir()).stat().st_size < 0.16 * z.size
            assert cli("deliver", "--address", service.start().address).returncode == 0
        elif way == "spilled":
            service.start()
    assert_published_as_a_relabeller_would(received(service.address, "r"), z, 2)


def test_damage_to_any_entry_of_a_packed_spool_costs_one_draw(spool):
    z = allocations(8, 2)
    z[[2, 3, 7], 0] = 9
    publisher = sr.Publisher(run="r", **options(2))
    publisher.send_many({"z": z})
    with pytest.warns(sr.StreamWarning):
        publisher.close(timeout=0)
    sound, entry = (path := next(spool.iterdir())).read_bytes(), 16 + OBSERVATIONS // 8 + 16
    owners = np.repeat(np.arange(8), [1, 1, 8, 8, 1, 1, 1, 8])
    for place, owner in enumerate(owners):
        damaged = bytearray(sound)
        damaged[(place - len(owners)) * entry + 131 * place % entry] ^= 1
        path.write_bytes(damaged)
        file = Spool(path)
        assert (file.end, [(each.first, each.end) for each in file.damage()]) == (8, [(owner, owner + 1)])
        for number in np.random.default_rng(place).permutation(8).tolist():
            if number == owner:
                with pytest.raises(DamagedSpool):
                    file.read(number, 1)
            else:
                assert file.read(number, 1)[16:] == z[number].tobytes()


def test_clients_that_know_no_packing_send_and_get_plain_draws(service, run):
    z, schema = allocations(200, 2), Schema.of({"z": np.zeros(OBSERVATIONS, np.int8)})
    opening = {"run": run, "chain": 0, "variables": [["z", "int8", [OBSERVATIONS]]], "options": options(2)}
    expected = sr.Relabeller(**options(2)).update_many({"z": z}).values["z"]
    with bare_socket(zmq.DEALER, service.address) as dealer:
        ask(dealer, type="open", sender=run, **opening)
        found, rows = ask(dealer, type="describe", run=run), iter(range(200))
        modern = sr.Subscriber(service.address, run, timeout=DEADLINE).draws()

        def send_one():
            records = schema.pack({"z": z[row := next(rows)]}, 0.0, 0)
            assert ask(dealer, type="draws", sender=run, offset=row, records=records)["stored"] == row + 1
            np.testing.assert_array_equal(next(modern).values["z"], expected[row])

        with bare_socket(zmq.SUB, f"tcp://127.0.0.1:{found['feed_port']}") as feed:
            feed.subscribe(f"draws/{found['id']}/")
            eventually(lambda: send_one() or feed.poll(500))
            live = msgpack.unpackb(feed.recv_multipart()[1])
        for page in (live, replayed := ask(dealer, type="replay", id=found["id"], seq=0)):
            got = schema.unpack(page["records"]).values["z"]
            np.testing.assert_array_equal(got, expected[page["seq"] : page["head"]])
    assert stored_bytes(service, run) == replayed["head"] * (16 + OBSERVATIONS // 8)


def test_a_service_that_offers_no_packing_is_sent_plain_draws(own_service):
    address, z = own_service().address, allocations(1, 2)
    publisher = sr.Publisher(address, "r", **options(2))
    with bare_socket(zmq.ROUTER) as earlier:
        earlier.bind(address)
        publisher.send({"z": z[0]})
        route, _ = earlier.recv_multipart()
        earlier.send_multipart([route, msgpack.packb({"type": "welcome", "stored": 0, "stop": False})])
        records = eventually(lambda: msgpack.unpackb(earlier.recv_multipart()[1]).get("records"))
    assert records[16:] == z.tobytes()
    with pytest.warns(sr.StreamWarning):
        publisher.close(timeout=0)
