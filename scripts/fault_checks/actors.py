"""The processes of a storm of kills. Each is forked from a parent that has loaded all the code."""

import itertools
import multiprocessing
import os
import random
import signal
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from ctypes import c_double
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamrelabel as sr
from streamrelabel.service.process import run_service
from streamrelabel.service.settings import Settings
from streamrelabel.store import migrations
from streamrelabel.store.checkpoints import Schedule

CHAINS, RUN, PATIENCE = 4, "faults", 120
COMPONENTS = ["w[k]", "mu[k]", "var[k]"]
NAMES = ("w", "mu", "var")
OBSERVATIONS = 300  # enough for their allocations to be packed
FORK = multiprocessing.get_context("fork")


class Seen(NamedTuple):
    """What a subscriber received, in order: a row for each draw."""

    chain: np.ndarray
    draw: np.ndarray
    permutation: np.ndarray
    values: np.ndarray  # (draws, variables, K)
    misallocated: np.ndarray


class Trap(NamedTuple):
    """The service kills itself `after` so many SQL statements, counted from the first that has `text`."""

    text: str
    after: int


def named(values: np.ndarray, labels: str | None) -> dict[str, np.ndarray]:
    """Name the variables of values (..., variables, K). Allocations follow the ranks of the means."""
    draws = dict(zip(NAMES, np.moveaxis(values, -2, 0), strict=True))
    if labels:
        draws[labels] = draws["mu"].argsort()[..., np.arange(OBSERVATIONS) % values.shape[-1]].astype(np.int8)
    return draws


def start(job: Callable[..., None], *arguments: Any) -> BaseProcess:
    def work(parent: int) -> None:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        job(*arguments)

    (process := FORK.Process(target=work, args=(os.getpid(),), daemon=True)).start()
    return process


def serve(port: int, store: Path, trap: Trap | None) -> None:
    # Checkpoints come far more often than usual, and a migration takes many steps.
    Schedule.due, migrations._STEP_BLOCKS = property(lambda schedule: schedule.work > 0.002), 2
    os.dup2(os.open(store.with_suffix(".log"), os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    if trap:
        _set(trap)
    run_service(Settings(store, port=port), lambda greeting: None)


def publish(
    address: str, chain: int, values: np.ndarray, labels: str | None, index: int, allowed: c_double
) -> None:
    """Send single draws and blocks from `index` on, never past the share of the chain `allowed` so far."""
    chance = random.Random(f"{chain} {index}")
    options = {"chains": CHAINS, "components": COMPONENTS, "resume": True, "first_index": index}
    with sr.Publisher(address, RUN, chain, labels=labels, **options) as publisher:
        while index < len(values):
            room = min(int(allowed.value * len(values)), len(values)) - index
            if room <= 0:
                time.sleep(0.005)
            elif chance.random() < 0.9:
                publisher.send(named(values[index], labels))
                index += 1
            else:
                block = values[index : (index := index + chance.randint(1, min(room, 100)))]
                publisher.send_many(named(block, labels))


def listen(address: str, pause: float, counts: Sequence[int] | None, pipe: Connection) -> None:
    """Read the whole run, resting for `pause` seconds every two thousand draws, and count each chain's."""
    rows, count = [], 0
    with sr.Subscriber(address, RUN, timeout=PATIENCE) as subscriber:
        for block in subscriber.blocks():
            values = np.stack([block.values[name] for name in NAMES], axis=1)
            z = named(values, "z")["z"]
            misallocated = (block.values.get("z", z) != z).any(axis=1)
            rows.append(
                (np.full(len(block), block.chain), block.index, block.permutation, values, misallocated)
            )
            if counts:
                counts[block.chain] += len(block)
            time.sleep(pause * ((count + len(block)) // 2000 - count // 2000))
            count += len(block)
    pipe.send(Seen(*map(np.concatenate, zip(*rows, strict=True))))


def _set(trap: Trap) -> None:
    connect, counter, is_armed = sqlite3.connect, itertools.count(), False

    def trace(statement: str) -> None:
        nonlocal is_armed
        is_armed = is_armed or trap.text in statement[:100]
        if is_armed and next(counter) == trap.after:
            os.kill(os.getpid(), signal.SIGKILL)

    def watched(*arguments: Any, **settings: Any) -> sqlite3.Connection:
        database = connect(*arguments, **settings)
        if not settings.get("uri"):  # a writer
            database.set_trace_callback(trace)
        return database

    sqlite3.connect = watched


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
