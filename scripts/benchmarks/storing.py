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
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zmq

import streamrelabel as sr
from benchmarks import streaming
from benchmarks.processes import Processes, measured_service
from benchmarks.relabelling import shuffled_allocations
from benchmarks.streaming import COMPONENTS, MESSAGE, METHODS, PATIENCE
from streamrelabel.draws import Array

REPEATS = 5
OBSERVATIONS, LARGE_DRAWS = 40_000, 5000
LONE_RATE, LONE_DRAWS = 200, 2000


class Cost(NamedTuple):
    """Of one draw, in seconds."""

    wall: float
    processor: float  #: in the middle, with all its processes and threads
    reporting: float = 0.0  #: the part of that which went on reports


def rows(galaxy: dict[str, Array]) -> Iterator[tuple[str, float, float, str]]:
    """Yield each row's name, our figure, the writer's, and their unit."""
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
            began, (ended, (loop, *others)) = sender.result(), receiver.result()
            deque(sr.Subscriber(service.address, run).reports(), 0)  # nothing is left to slow the next
            return Cost((ended - began) / count, (loop + sum(others)) / count, sum(others) / count)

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

        z = shuffled_allocations(200, OBSERVATIONS, k=2).astype(np.int8)
        large = medians({"z": z}, {"labels": "z", "k": 2}, z[0].tobytes(), LARGE_DRAWS, 0)
        name = f"send {OBSERVATIONS:,} int8 allocations, K = 2, to draws()"
        yield name, *(1 / cost.wall for cost in large), "{:,.0f}/s"
        allocations = REPEATS * (LARGE_DRAWS + 1) * OBSERVATIONS
        sizes = store_bytes(service.store) / 1e6, allocations / 1e6
        yield "their store, against a byte an allocation", *sizes, "{:,.0f} MB"
        for name, method in METHODS.items():
            options = {"components": COMPONENTS, "method": method}
            lone, writer = medians(galaxy, options, MESSAGE, LONE_DRAWS, 1 / LONE_RATE)
            for what, seconds in {
                "CPU for a lone draw": lone.processor,
                "  on reports": lone.reporting,
            }.items():
                yield (
                    f"{what}, at {LONE_RATE} a second, {name}",
                    seconds * 1e6,
                    writer.processor * 1e6,
                    "{:.0f} µs",
                )


def store_bytes(folder: Path) -> int:
    """Count every file, SQLite's log included."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def publish(
    address: str, run: str, values: dict[str, Array], options: dict, count: int, pace: float
) -> float:
    draws = streaming.split(values)
    with sr.Publisher(address, run, chains=1, **options) as publisher:
        publisher.send(draws[0])
        return streaming.time_calls(publisher.send, draws, count, pace)[0][0]


def subscribe(address: str, run: str, service: int) -> tuple[float, Array]:
    """Return when the last draw came, and each process's processor time from the first to the run's end."""
    with sr.Subscriber(address, run, timeout=PATIENCE) as subscriber:
        draws, process = subscriber.draws(), Processes(service)
        first = next(draws)
        before = np.array(process.seconds())
        ended = streaming.time_arrivals(itertools.chain([first], draws), 0)[0]
        return ended, process.seconds() - before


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
