"""Storms of kills under four chains and three subscribers, each on a store that starts at version 1.

Every other storm's draws have allocations, which are packed.
"""

import contextlib
import importlib
import random
import shutil
import signal
import socket
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.process import BaseProcess
from pathlib import Path

import numpy as np

import streamrelabel as sr
from fault_checks import actors
from fault_checks.actors import CHAINS, COMPONENTS, FORK, NAMES, PATIENCE, Seen, Trap
from streamrelabel.engine.engine import warm
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.samplers.examples import EXAMPLES
from streamrelabel.store.reader import StoreReader

VERSION_1 = Path(__file__).parents[2] / "tests" / "compatibility" / "v1" / "store.sqlite3"
KILLS_A_STORM = 50
_STEP_SECONDS = 0.01


class Storm:
    """One run from start to end. `kills` counts them by kind."""

    def __init__(self, sent: np.ndarray, labels: str | None, store: Path, chance: random.Random) -> None:
        self._labels = labels
        self.kills: Counter[str] = Counter()
        self._sent, self._store, self._chance, self._port = sent, store, chance, _free_port()
        self._address = f"tcp://127.0.0.1:{self._port}"
        # With no locks, since their holders may be killed.
        self._allowed, self._counts = FORK.RawValue("d", 0.0), FORK.RawArray("q", CHAINS)
        self._senders = [self._send(chain) for chain in range(CHAINS)]
        self._listeners = {"quick": self._listen(0, self._counts), "slow": self._listen(0.15, None)}

    def rage(self, total: int) -> dict[str, Seen]:
        """Return what each subscriber saw."""
        self._total = total
        for _ in range(min(4, total // 4)):
            self._live(Trap("BEGIN IMMEDIATE", self._chance.randrange(100)), "in a migration")
        while self.kills.total() < total:
            if self._chance.random() < 0.25:
                self._live(Trap("main.checkpoints", self._chance.randrange(3)), "in a checkpoint")
            else:
                self._live(None, "at random")
            if (
                self._is_migrated() and self._chance.random() < 0.15
            ):  # as an upgrade would, which must then relearn
                with contextlib.closing(sqlite3.connect(self._store / "store.sqlite3")) as database:
                    database.executescript("DELETE FROM checkpoints")
        service = actors.start(actors.serve, self._port, self._store, None)
        self._allowed.value = 1.0
        seen = {name: _result(pipe) for name, pipe in self._listeners.items()}
        seen["late"] = _result(self._listen(0, None))
        for sender in self._senders:
            sender.join(PATIENCE)
        _kill(service)
        return seen

    def _live(self, trap: Trap | None, kind: str) -> None:
        """Let a service work until it falls into its trap or is killed. Senders are killed meanwhile."""
        service = actors.start(actors.serve, self._port, self._store, trap)
        for _ in range(150 if trap else self._chance.randrange(1, 80)):
            time.sleep(_STEP_SECONDS)
            if not service.is_alive():
                break
            # Draws are let through gradually, so that kills fall among moving ones.
            ceiling = (self.kills.total() + 1) / (self._total + 2)
            self._allowed.value = min(ceiling, self._allowed.value + 0.025 / self._total)
            if self._chance.random() < 0.012 and self.kills.total() + 1 < self._total:
                _kill(self._senders[chain := self._chance.randrange(CHAINS)])
                self._senders[chain] = self._send(chain)
                self.kills["of a sender"] += 1
        is_trapped = not service.is_alive()
        _kill(service)
        if not is_trapped or (kind == "in a migration" and self._is_migrated()):
            kind = "at random"
        self.kills[f"of the service {kind}"] += 1

    def _is_migrated(self) -> bool:
        with StoreReader(self._store) as reader:
            return not reader._may_lack_checksums

    def _send(self, chain: int) -> BaseProcess:
        """Start a sampler again from a little before the last draw that is known to be stored."""
        index = max(0, self._counts[chain] - self._chance.randrange(20))
        return actors.start(
            actors.publish, self._address, chain, self._sent[chain], self._labels, index, self._allowed
        )

    def _listen(self, pause: float, counts: object) -> actors.Connection:
        ours, theirs = FORK.Pipe(duplex=False)
        actors.start(actors.listen, self._address, pause, counts, theirs)
        theirs.close()
        return ours


def check(total: int, draws: int, seed: int, folder: Path) -> int:
    storms = np.array_split(np.arange(total), -(-total // KILLS_A_STORM))
    samplers = [EXAMPLES["galaxy"].chain(CHAINS * seed + chain, permute=True) for chain in range(CHAINS)]
    chance, kills, faults, count = random.Random(seed), Counter[str](), Counter[str](), 0
    for number, share in enumerate(storms):
        chains = [sampler.draw(draws // len(storms) // CHAINS)[0] for sampler in samplers]
        sent = np.array([np.stack([chain[name] for name in NAMES], axis=1) for chain in chains])
        _load_code(sent, labels := None if number % 2 else "z")
        (store := folder / f"storm-{number}").mkdir()
        shutil.copy(VERSION_1, store)
        earlier = _stored_blocks(store)
        seen = (storm := Storm(sent, labels, store, chance)).rage(len(share))
        for each in seen.values():
            faults.update(_audit(each, seen["late"], sent))
        unbroken = np.concatenate(list(_unbroken_permutations(seen["late"], sent, labels)))
        faults["labelled otherwise than with no kill"] += _differences(unbroken, seen["late"].permutation)
        after = _stored_blocks(store)
        faults["migrated runs changed"] += sum(after.get(run) != blocks for run, blocks in earlier.items())
        faults["tracebacks"] += store.with_suffix(".log").read_text().count("Traceback")
        kills, count = kills + storm.kills, count + sent.shape[0] * sent.shape[1]
        shutil.rmtree(store)
    print(f"{kills.total():,} kills over {count:,} draws:", _listed(kills))
    print("  found:", _listed(faults), flush=True)
    return faults.total()


def _load_code(sent: np.ndarray, labels: str | None) -> None:
    importlib.import_module("streamrelabel.service.server")
    options = parse_options({"components": COMPONENTS, "labels": labels})[0]
    warm(Layout(Schema.of(actors.named(sent[0, 0], labels)), options))


def _audit(seen: Seen, stored: Seen, sent: np.ndarray) -> dict[str, int]:
    """Count the faults in what one subscriber saw, against what was sent and what the store ended with."""
    keys = Counter(zip(seen.chain.tolist(), seen.draw.tolist(), strict=True))
    expected = np.take_along_axis(sent[seen.chain, seen.draw], seen.permutation[:, None, :], axis=2)
    shared = min(len(seen.draw), len(stored.draw))
    return {
        "lost": sent.shape[0] * sent.shape[1] - len(keys),
        "repeated": len(seen.draw) - len(keys),
        "out of order": sum(int((np.diff(seen.draw[seen.chain == c]) < 0).sum()) for c in range(CHAINS)),
        "altered": _differences(seen.values, expected) + int(seen.misallocated.sum()),
        "changed": _differences(*(np.column_stack(each[:3])[:shared] for each in (seen, stored))),
    }


def _unbroken_permutations(stored: Seen, sent: np.ndarray, labels: str | None) -> Iterator[np.ndarray]:
    """Yield what one Relabeller makes of the draws in their stored order."""
    relabeller = sr.Relabeller(COMPONENTS, labels=labels)
    for rows in np.split(np.arange(len(stored.chain)), np.flatnonzero(np.diff(stored.chain)) + 1):
        chain = int(stored.chain[rows[0]])
        values = actors.named(sent[chain, stored.draw[rows]], labels)
        yield relabeller.update_many(values, chain=chain).permutation


def _stored_blocks(store: Path) -> dict[str, list]:
    with StoreReader(store) as reader:
        runs = [reader.find(name) for name in reader.names() if name != actors.RUN]
        return {run.name: list(reader.pages(run.id, 0, run.head)) for run in runs}


def _differences(first: np.ndarray, second: np.ndarray) -> int:
    return int((first != second).reshape(len(first), -1).any(axis=1).sum())


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _result(pipe: actors.Connection) -> Seen:
    try:
        return pipe.recv()
    except EOFError:
        raise SystemExit("a subscriber never saw the run end") from None


def _kill(process: BaseProcess) -> None:
    process.kill()
    process.join()
    if process.exitcode != -signal.SIGKILL:
        raise SystemExit(f"a process ended by itself, with code {process.exitcode}")


def _free_port() -> int:
    """Stay below the ports that the system hands out, or a reconnecting client could take ours."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000, 3)
        with contextlib.suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            return port
