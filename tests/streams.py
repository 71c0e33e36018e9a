"""Draws with a known answer, and bare sockets that speak to a service."""

import contextlib
import sqlite3

import msgpack
import numpy as np
import zmq

import streamrelabel as sr
from tests.running import DEADLINE

COMPONENTS = ["mu[k]"]


def switching(count, seed=0, centres=(-10.0, 0.0, 10.0)):
    """Draws of well-separated means, in a random order at every draw."""
    random = np.random.default_rng(seed)
    return {"mu": random.permuted(random.normal(centres, 1, (count, len(centres))), axis=1)}


def publish(address, run, chain=0, count=50, seed=None, **options):
    """Send a whole chain, and return its draws."""
    values = switching(count, chain if seed is None else seed)
    with sr.Publisher(address, run, chain, **{"components": COMPONENTS, **options}) as publisher:
        publisher.send_many(values)
    return values


def received(address, run, **options):
    with sr.Subscriber(address, run, timeout=DEADLINE, **options) as subscriber:
        return list(subscriber.draws())


def as_sent(draws, chain=0, name="mu"):
    """Undo the relabelling of one chain's draws."""
    return np.array(
        [draw.values[name][np.argsort(draw.permutation)] for draw in draws if draw.chain == chain]
    )


def final_report(address, run):
    with sr.Subscriber(address, run, timeout=DEADLINE) as subscriber:
        return list(subscriber.reports())[-1]


@contextlib.contextmanager
def bare_socket(kind, address=None):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * DEADLINE
        if address:
            socket.connect(address)
        yield socket


@contextlib.contextmanager
def plain_sender(service):
    """Yield a function that sends bytes, or a map as msgpack, once the service has subscribed."""
    with bare_socket(zmq.XPUB, service.plain_address) as socket:
        socket.linger = 1000 * DEADLINE
        socket.recv()
        yield lambda message: socket.send(message if isinstance(message, bytes) else msgpack.packb(message))


def ask(socket, **fields):
    socket.send(msgpack.packb({"v": 1, **fields}))
    return msgpack.unpackb(socket.recv())


def edit_store(folder, script):
    with contextlib.closing(sqlite3.connect(folder / "store.sqlite3")) as database:
        database.executescript(script)


def query_store(folder, query):
    with contextlib.closing(sqlite3.connect(folder / "store.sqlite3")) as database:
        return database.execute(query).fetchall()


def flip_bit(path, marker):
    """Change the lowest bit of some bytes, wherever the file holds them."""
    data = path.read_bytes()
    assert marker in data
    path.write_bytes(data.replace(marker, bytes([marker[0] ^ 1]) + marker[1:]))
