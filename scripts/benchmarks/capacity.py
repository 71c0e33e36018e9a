"""What one service carries: many chains at once, a very long run, and nothing at all."""

import contextlib
import itertools
import multiprocessing
import sqlite3
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np

import streamrelabel as sr
from benchmarks.processes import measured_service
from benchmarks.streaming import COMPONENTS, PATIENCE, split
from benchmarks.timing import python
from streamrelabel.client import link
from streamrelabel.draws import Array

RUNS, CHAINS, SENDERS = 32, 8, 4
CROWD_SECONDS, IDLE_SECONDS = 15, 10


def crowd(galaxy: dict[str, Array], method: str, rate: int, *, greedy: bool = False) -> str:
    """256 chains over 32 runs, each sending `rate` draws a second. A greedy one more sends all it can."""
    count, context = rate * CROWD_SECONDS, multiprocessing.get_context("spawn")
    with measured_service() as (service, process), ProcessPoolExecutor(SENDERS + 1, context) as pool:
        address, start = service.address, time.perf_counter() + 8
        send = partial(_send_steadily, address, galaxy, method, rate, start)
        jobs = [pool.submit(send, each) for each in range(SENDERS)]
        if greedy:
            jobs.append(pool.submit(_send_greedily, address, galaxy, method, start))
        with ThreadPoolExecutor(RUNS) as threads:
            listening = threads.map(lambda run: _delays(address, run), range(RUNS))
            time.sleep(start - time.perf_counter())
            share = process.share_of_a_core(CROWD_SECONDS)
            memory = process.memory()
            delays = np.array(list(listening)) * 1000  # (runs, chains, draws)
        flood = [job.result() for job in jobs][-1]
    assert delays.shape == (RUNS, CHAINS, count)
    medians = np.median(delays, axis=2)
    beside = f", beside one at {flood / CROWD_SECONDS:,.0f} a second" if greedy else ""
    return (
        f"{method}, {RUNS * CHAINS} chains at {rate} draws a second{beside}: all {delays.size:,} arrived; "
        f"median delay by chain {medians.min():.1f} to {medians.max():.1f} ms, "
        f"p99 {np.quantile(delays, 0.99):.0f} ms, last draws {np.median(delays[..., -1]):.1f} ms; "
        f"{share:.0%} of a core, {memory / 1e6:.0f} MB"
    )


def long_run(galaxy: dict[str, Array]) -> Iterator[str]:
    """Peak memory and speed over the first million draws and up to the tenth; then a kill and a restart."""
    with tempfile.TemporaryDirectory() as store:
        with measured_service(store) as (service, process):
            publishers = [sr.Publisher(service.address, "long", c, components=COMPONENTS) for c in range(4)]
            sent, peaks = 0, []
            for target in (10**6, 10**7):
                began, before = time.perf_counter(), sent
                with process.memory_samples() as peak:
                    while sent < target:
                        for publisher in publishers:
                            publisher.send_many(galaxy)
                            sent += len(galaxy["mu"])
                    _await_report(service, sent)
                peaks.append(max(peak))
                each = (time.perf_counter() - began) / (sent - before)
                yield f"to {sent:,} draws: peak {peaks[-1] / 1e6:.0f} MB, {each * 1e6:.1f} µs a draw"
            yield f"memory at ten million draws over that at one million: {peaks[1] / peaks[0]:.2f}x"
            for publisher in publishers:
                publisher.close(finished=False)
            process.main.kill()
        began = time.perf_counter()
        with sr.LocalService(store) as service:
            with sr.Publisher(service.address, "long", 0, resume=True) as publisher:
                publisher.send(split(galaxy)[0])
            stored = time.perf_counter() - began
            _await_report(service, sent + 1)
            reported = time.perf_counter() - began
        yield f"after a kill: next draw stored in {stored:.1f} s, next full report in {reported:.1f} s"


def idle(galaxy: dict[str, Array]) -> Iterator[str]:
    with measured_service() as (service, process):
        yield f"no runs: {process.share_of_a_core(IDLE_SECONDS):.1%} of a core"
        with contextlib.ExitStack() as stack:
            for chain in range(4):
                publisher = sr.Publisher(service.address, "long", chain, components=COMPONENTS)
                stack.enter_context(publisher).send_many(galaxy)
            _await_report(service, 4 * len(galaxy["mu"]))
            yield f"four silent chains: {process.share_of_a_core(IDLE_SECONDS):.1%} of a core"


def busy_sampler(galaxy: dict[str, Array], burst: int) -> str:
    """Send `burst` draws at once, then compute in pure Python for half a second; ten times over."""
    with sr.LocalService() as service, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        listening = pool.submit(_delays, service.address, "busy")
        draws = split(galaxy)[:burst]
        with sr.Publisher(service.address, "busy", chains=1, components=COMPONENTS) as publisher:
            publisher.send(draws[0], warmup=True)
            time.sleep(3)
            for _ in range(10):
                for draw in draws:
                    publisher.send(draw, logp=time.perf_counter())
                until = time.perf_counter() + 0.5
                while time.perf_counter() < until:
                    pass
        last = np.array(listening.result()[0])[burst - 1 :: burst] * 1000
    return f"last of {burst} draws: median delay {np.median(last):.1f} ms, worst {last.max():.1f} ms"


def fairness(galaxy: dict[str, Array]) -> Iterator[str]:
    """A small run's delays, at 50 draws a second, while the service does each kind of heavy work."""
    loads = {
        "stephens on 200,000 observations": _send_heavily,
        "a restart that relearns, replays and exports 2,000,000 draws": _reread,
        "a report on 20,000 scalars": _report_widely,
    }
    with (
        tempfile.TemporaryDirectory() as store,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        with sr.LocalService(store) as service:
            publisher = sr.Publisher(service.address, "long", chains=1, components=COMPONENTS)
            for _ in range(2 * 10**6 // len(galaxy["mu"])):
                publisher.send_many(galaxy)
            publisher.close(finished=False)
        with contextlib.closing(sqlite3.connect(f"{store}/store.sqlite3")) as database:
            database.executescript("DELETE FROM checkpoints")
        with (
            sr.LocalService(store) as service,
            sr.Publisher(service.address, "small", components=COMPONENTS) as small,
        ):
            draws, arrivals = itertools.cycle(split(galaxy)), sr.Subscriber(service.address, "small").draws()
            small.send(next(draws))
            next(arrivals)
            for name, load in loads.items():
                work, delays = pool.submit(load, service.address, store, galaxy), []
                while not work.done():
                    small.send(next(draws), logp=time.perf_counter())
                    sent = next(arrivals).logp
                    delays.append(1000 * (time.perf_counter() - sent))
                    time.sleep(0.02)
                work.result()
                yield f"beside {name}: median delay {np.median(delays):.1f} ms, worst {max(delays):.0f} ms"


def _send_heavily(address: str, store: str, galaxy: dict[str, Array]) -> None:
    data = np.random.default_rng(0).normal(21, 5, 200_000)
    options = {
        "method": "stephens",
        "data": data,
        "mixture": {"weight": "w", "mean": "mu", "variance": "var"},
    }
    with sr.Publisher(address, "heavy", chains=1, components=COMPONENTS, **options) as publisher:
        publisher.send_many({name: values[:300] for name, values in galaxy.items()})
        publisher.close(timeout=10 * PATIENCE)
    deque(sr.Subscriber(address, "heavy", timeout=PATIENCE).reports(), 0)


def _reread(address: str, store: str, galaxy: dict[str, Array]) -> None:
    with sr.Publisher(address, "long", resume=True) as publisher:
        publisher.send(split(galaxy)[0])
    deque(sr.Subscriber(address, "long", timeout=PATIENCE).blocks(), 0)
    python("-m", "streamrelabel", "export", "long", f"--store={store}", f"--out={store}/long.nc")()


def _report_widely(address: str, store: str, galaxy: dict[str, Array]) -> None:
    for chain in range(2):
        values = {"mu": galaxy["mu"][:500], "beta": np.random.default_rng(chain).normal(size=(500, 20_000))}
        with sr.Publisher(address, "wide", chain, chains=2, components="mu[k]") as publisher:
            publisher.send_many(values)
    deque(sr.Subscriber(address, "wide", timeout=PATIENCE).reports(), 0)


def _send_steadily(
    address: str, galaxy: dict[str, Array], method: str, rate: int, start: float, sender: int
) -> None:
    """Each draw carries the time of its sending as its logp, which neither method uses."""
    link.PATIENCE_SECONDS = PATIENCE  # a long delay is to be measured, and not to end in a spool file
    draws = split(galaxy)
    with contextlib.ExitStack() as stack:
        publishers = [
            stack.enter_context(
                sr.Publisher(address, str(run), chain, chains=CHAINS, components=COMPONENTS, method=method)
            )
            for run in range(sender, RUNS, SENDERS)
            for chain in range(CHAINS)
        ]
        for publisher in publishers:
            publisher.send(draws[0], warmup=True)
        for turn in range(rate * CROWD_SECONDS * len(publishers)):
            index, number = divmod(turn, len(publishers))
            if (early := start + turn / (rate * len(publishers)) - time.perf_counter()) > 0:
                time.sleep(early)
            publishers[number].send(draws[(index + 97 * number) % len(draws)], logp=time.perf_counter())


def _send_greedily(address: str, galaxy: dict[str, Array], method: str, start: float) -> int:
    draws, count = split(galaxy), 0
    time.sleep(start - time.perf_counter())
    with sr.Publisher(address, "greedy", components=COMPONENTS, method=method) as publisher:
        while time.perf_counter() < start + CROWD_SECONDS:
            publisher.send(draws[count % len(draws)])
            count += 1
    return count


def _delays(address: str, run: object) -> list[list[float]]:
    delays: dict[object, list[float]] = {}
    for draw in sr.Subscriber(address, str(run), timeout=PATIENCE).draws():
        if not draw.warmup:
            delays.setdefault(draw.chain, []).append(time.perf_counter() - draw.logp)
    return list(delays.values())


def _await_report(service: sr.LocalService, draws: int) -> None:
    reports = sr.Subscriber(service.address, "long", timeout=PATIENCE).reports()
    next(report for report in reports if sum(report["draws"].values()) == draws)
