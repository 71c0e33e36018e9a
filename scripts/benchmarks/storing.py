"""What storing costs, beside the writer: a process that appends each message to a file and passes it on.

Each side is a sender, a middle and a receiver on loopback TCP, as in `streaming`.
"""

import itertools
import multiprocessing
import statistics
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import psutil
import zmq

import streamrelabel as sr
from benchmarks import streaming
from benchmarks.capacity import measured_service
from benchmarks.relabelling import shuffled_allocations
from benchmarks.streaming import COMPONENTS, MESSAGE, PATIENCE
from streamrelabel.draws import Array

REPEATS = 5
OBSERVATIONS, LARGE_DRAWS = 40_000, 5000
LONE_RATE, LONE_DRAWS = 200, 2000


class Cost(NamedTuple):
    """Of one draw, in seconds."""

    wall: float
    processor: float  #: in the middle process, with all its threads


def rows(galaxy: dict[str, Array]) -> Iterator[tuple[str, float, float]]:
    """Yield each row's name, our figure and the writer's: a rate, or seconds."""
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2, timeout=PATIENCE)
    with (
        measured_service() as (service, process),
        ProcessPoolExecutor(3, context, streaming.join, (barrier,)) as pool,
    ):

        def ours(values: dict[str, Array], options: dict[str, Any], count: int, pace: float) -> Cost:
            run = uuid.uuid4().hex
            receiver = pool.submit(subscribe, service.address, run, process.pid)
            sender = pool.submit(publish, service.address, run, values, options, count, pace)
            began, (ended, processor) = sender.result(), receiver.result()
            deque(sr.Subscriber(service.address, run).reports(), 0)  # nothing is left to slow the next
            return Cost((ended - began) / count, processor / count)

        def written(message: bytes, count: int, pace: float) -> Cost:
            here, there = context.Pipe()
            middle = pool.submit(write, there, count + 1)
            inlet, outlet = here.recv()
            receiver, sender = (
                pool.submit(pull, outlet, count),
                pool.submit(push, inlet, message, count, pace),
            )
            return Cost((receiver.result() - sender.result()) / count, middle.result() / count)

        def medians(
            values: dict[str, Array], options: dict[str, Any], message: bytes, *load: Any
        ) -> list[Cost]:
            costs = [(ours(values, options, *load), written(message, *load)) for _ in range(REPEATS)]
            return [
                Cost(*map(statistics.median, zip(*side, strict=True))) for side in zip(*costs, strict=True)
            ]

        z = shuffled_allocations(200, OBSERVATIONS, k=6).astype(np.int8)
        large = medians({"z": z}, {"labels": "z", "k": 6}, z[0].tobytes(), LARGE_DRAWS, 0)
        yield f"send {OBSERVATIONS:,} int8 allocations to draws()", *(1 / cost.wall for cost in large)
        lone = medians(galaxy, {"components": COMPONENTS}, MESSAGE, LONE_DRAWS, 1 / LONE_RATE)
        yield (
            f"the service's CPU for a lone draw, at {LONE_RATE} a second",
            *(cost.processor for cost in lone),
        )


def publish(
    address: str, run: str, values: dict[str, Array], options: dict, count: int, pace: float
) -> float:
    draws = streaming.split(values)
    with sr.Publisher(address, run, chains=1, **options) as publisher:
        publisher.send(draws[0])
        return streaming.time_calls(publisher.send, draws, count, pace)[0][0]


def subscribe(address: str, run: str, service: int) -> tuple[float, float]:
    """Return when the last draw came, and the service's processor time from the first to the run's end."""
    with sr.Subscriber(address, run, timeout=PATIENCE) as subscriber:
        draws, process = subscriber.draws(), psutil.Process(service)
        first = next(draws)
        before = sum(process.cpu_times()[:2])
        ended = streaming.time_arrivals(itertools.chain([first], draws), 0)[0]
        return ended, sum(process.cpu_times()[:2]) - before


def push(inlet: str, message: bytes, count: int, pace: float) -> float:
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.connect(inlet)
        socket.send(message)
        return streaming.time_calls(socket.send, [message], count, pace)[0][0]


def write(pipe: Any, count: int) -> float:
    """Return the processor time that all but the first message took."""
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as inlet,
        context.socket(zmq.PUSH) as outlet,
        tempfile.TemporaryFile(buffering=0) as file,
    ):
        pipe.send(
            [f"tcp://127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in (inlet, outlet)]
        )
        for number in range(count):
            file.write(message := inlet.recv())
            outlet.send(message)
            if not number:
                before = time.process_time()
        return time.process_time() - before


def pull(outlet: str, count: int) -> float:
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.connect(outlet)
        return streaming.time_arrivals((socket.recv() for _ in range(count + 1)), 0)[0]
