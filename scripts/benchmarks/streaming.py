"""Draws through the service, beside messages through a process that only forwards them.

Each side is three processes on loopback TCP: a sender, the middle, and a receiver. The service runs as
users run it, with its store and its diagnostics.
"""

import itertools
import multiprocessing
import statistics
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Barrier
from typing import Any, NamedTuple

import msgpack
import numpy as np
import zmq

import streamrelabel as sr
from streamrelabel.draws import Array

REPEATS = 9
COMPONENTS = ["w[k]", "mu[k]", "var[k]"]
METHODS = {"minvar": "minvar", "the default": None}
MESSAGE = bytes(170)
BLOCK = 100
PATIENCE = 120
_ready: Barrier


class Trip(NamedTuple):
    """Times on the system's monotonic clock. Without a pace, there are only the first and the last."""

    sent: Array
    inside: float  #: the mean seconds that one call took
    received: Array

    @property
    def seconds(self) -> float:
        return float(self.received[-1] - self.sent[0])

    def delay(self, quantile: float) -> float:
        return float(np.quantile(self.received - self.sent, quantile))


def rows(galaxy: dict[str, Array]) -> Iterator[tuple[str, float, float]]:
    """Yield each row's name, our figure and the baseline's: a rate, or seconds."""
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2, timeout=PATIENCE)
    with sr.LocalService() as service, ProcessPoolExecutor(3, context, join, (barrier,)) as pool:

        def ours(method: str | None, count: int, pace: float = 0, block: int = 0) -> Trip:
            run = uuid.uuid4().hex
            receiver = pool.submit(subscribe, service.address, run, pace, block)
            sender = pool.submit(publish, service.address, run, method, galaxy, count, pace, block)
            trip = Trip(*sender.result(), receiver.result())
            *_, final = sr.Subscriber(service.address, run).reports()  # nothing is left to slow the next
            assert final["draws"] == {"0": count + 1}
            return trip

        def forwarded(count: int, pace: float = 0, pack: bool = False) -> Trip:
            ours, theirs = context.Pipe()
            middle = pool.submit(forward, theirs, count + 1)
            inlet, outlet = ours.recv()
            receiver = pool.submit(receive, outlet, count, pace)
            sender = pool.submit(send, inlet, galaxy if pack else None, count, pace)
            middle.result()
            return Trip(*sender.result(), receiver.result())

        def medians(trips: list[tuple[Trip, ...]], figure: Callable[[Trip], float]) -> list[float]:
            return [statistics.median(map(figure, side)) for side in zip(*trips, strict=True)]

        count, many = 200_000, 1_000_000
        for name, method in METHODS.items():
            trips: list[Any] = [
                (
                    ours(method, count),
                    ours(method, many, block=BLOCK),
                    forwarded(count),
                    forwarded(count, pack=True),
                )
                for _ in range(REPEATS)
            ]
            single, blocks, forwarder, _ = medians(trips, lambda trip: trip.seconds)
            yield f"send to draws(), {name}", count / single, count / forwarder
            yield f"send_many to blocks(), {name}", many / blocks, count / forwarder
            yield f"time inside send, flat out, {name}", *medians(trips, lambda trip: trip.inside)[::3]

            trips = [
                (ours(method, 3000, 0.001), forwarded(3000, 0.001), forwarded(3000, 0.001, True))
                for _ in range(REPEATS)
            ]
            yield (
                f"time inside send, at 1,000 a second, {name}",
                *medians(trips, lambda trip: trip.inside)[::2],
            )
            yield f"median delay, {name}", *medians(trips, lambda trip: trip.delay(0.5))[:2]
            yield f"p99 delay, {name}", *medians(trips, lambda trip: trip.delay(0.99))[:2]


def publish(
    address: str, run: str, method: str | None, galaxy: dict[str, Array], count: int, pace: float, block: int
) -> tuple[Array, float]:
    with sr.Publisher(address, run, chains=1, components=COMPONENTS, method=method) as publisher:
        publisher.send(split(galaxy)[0])
        call = publisher.send_many if block else publisher.send
        return time_calls(call, split(galaxy, block), count // (block or 1), pace)


def subscribe(address: str, run: str, pace: float, block: int) -> Array:
    with sr.Subscriber(address, run, timeout=PATIENCE) as subscriber:
        return time_arrivals(subscriber.blocks() if block else subscriber.draws(), pace)


def send(inlet: str, galaxy: dict[str, Array] | None, count: int, pace: float) -> tuple[Array, float]:
    """Send a ready-made message each time or, given draws, the least that would describe each."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.hwm = 0
        socket.connect(inlet)
        socket.recv()
        socket.send(MESSAGE)
        if galaxy is None:
            return time_calls(socket.send, [MESSAGE], count, pace)
        indices = itertools.count()

        def pack_and_send(draw: dict[str, Array]) -> None:
            values = {name: value.tobytes() for name, value in draw.items()}
            socket.send(
                msgpack.packb({"run": "galaxy", "chain": 0, "index": next(indices), "values": values})
            )

        return time_calls(pack_and_send, split(galaxy), count, pace)


def forward(pipe: Any, count: int) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as inlet, context.socket(zmq.XPUB) as outlet:
        inlet.hwm = outlet.hwm = 0
        pipe.send(
            [f"tcp://127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in (inlet, outlet)]
        )
        outlet.recv()
        inlet.subscribe(b"")
        for _ in range(count):
            outlet.send(inlet.recv())


def receive(outlet: str, count: int, pace: float) -> Array:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.hwm = 0
        socket.subscribe(b"")
        socket.connect(outlet)
        return time_arrivals((socket.recv() for _ in range(count + 1)), pace)


def split(galaxy: dict[str, Array], block: int = 0) -> list[dict[str, Array]]:
    """Return the draws one by one, or in blocks."""
    length = len(next(iter(galaxy.values())))
    rows = [slice(start, start + block) for start in range(0, length, block)] if block else range(length)
    return [{name: values[row] for name, values in galaxy.items()} for row in rows]


def join(barrier: Barrier) -> None:
    global _ready
    _ready = barrier


def time_calls(
    call: Callable[[Any], object], items: list[Any], count: int, pace: float
) -> tuple[Array, float]:
    stream = itertools.islice(itertools.cycle(items), count)
    _ready.wait()
    began = time.perf_counter()
    if not pace:
        for item in stream:
            call(item)
        return np.array([began]), (time.perf_counter() - began) / count
    times = np.empty((count, 2))
    for number, item in enumerate(stream):
        time.sleep(max(0, began + (number + 1) * pace - time.perf_counter()))
        before = time.perf_counter()
        call(item)
        times[number] = before, time.perf_counter()
    return times[:, 0], float(np.diff(times).mean())


def time_arrivals(stream: Iterator[object], pace: float) -> Array:
    """The first item only shows that the way is open."""
    next(stream)
    _ready.wait()
    times = [time.perf_counter() for _ in stream]
    return np.array(times if pace else times[-1:])
