"""A million allocations a draw through the service, against a tenth of that."""

import multiprocessing
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import streamrelabel as sr
from benchmarks.processes import measured_service
from benchmarks.relabelling import shuffled_allocations
from benchmarks.storing import store_bytes
from benchmarks.streaming import PATIENCE

K, DRAWS, SIZES = 10, 1000, (1_000_000, 100_000)


def rows() -> Iterator[tuple[str, float, float, str]]:
    """Yield each row's name, its figure at each size, and its unit."""
    names = {
        f"{DRAWS:,} draws of 1,000,000 allocations, K = {K}, to draws()": "{:.2f} s",
        "and to the final report": "{:.2f} s",
        "the service's peak memory": "{:,.0f} MB",
        "that, less what it had after a small run": "{:,.0f} MB",
        "the store": "{:,.0f} MB",
    }
    for (name, unit), *figures in zip(names.items(), *map(_measure, SIZES), strict=True):
        yield name, *figures, unit


def _measure(observations: int) -> list[float]:
    with (
        measured_service() as (service, processes),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        pool.submit(_send, service.address, "small", 20_000, 200).result()  # which loads all the code
        deque(sr.Subscriber(service.address, "small", timeout=PATIENCE).reports(), 0)
        at_rest, subscriber = processes.memory(), sr.Subscriber(service.address, "large", timeout=PATIENCE)
        with processes.memory_samples() as samples:
            sender = pool.submit(_send, service.address, "large", observations, DRAWS)
            arrivals = [time.perf_counter() for _ in subscriber.draws()]
            *_, final = subscriber.reports()
            reported = time.perf_counter()
        assert len(arrivals) == final["draws"]["0"] == DRAWS
        sizes = np.array([max(samples), max(samples) - at_rest, store_bytes(service.store)]) / 1e6
        return [arrivals[-1] - sender.result(), reported - sender.result(), *sizes]


def _send(address: str, run: str, observations: int, count: int) -> float:
    z = shuffled_allocations(20, observations, K).astype(np.int8)
    began = time.perf_counter()
    with sr.Publisher(address, run, chains=1, labels="z", k=K) as publisher:
        for number in range(count):
            publisher.send({"z": z[number % len(z)]})
    return began
