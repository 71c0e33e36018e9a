"""Kill the service again and again under four chains and a slow subscriber, then audit every draw.

All are real processes on loopback. The exit code is 0 if nothing was lost, repeated or changed.
"""

import argparse
import multiprocessing
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamrelabel as sr
from streamrelabel.samplers.examples import EXAMPLES

CHAINS, RUN, PATIENCE = 4, "faults", 240
COMPONENTS = ["w[k]", "mu[k]", "var[k]"]
NAMES = ("w", "mu", "var")


class Seen(NamedTuple):
    """What a subscriber received, in order: a row for each draw."""

    chain: np.ndarray
    draw: np.ndarray
    permutation: np.ndarray
    values: np.ndarray  # (draws, variables, K)


def publish(address: str, chain: int, values: np.ndarray, allowed: Synchronized) -> None:
    """Send single draws and blocks at random, never past the share of the chain that is `allowed` so far."""
    chance, index = random.Random(chain), 0
    with sr.Publisher(address, RUN, chain, chains=CHAINS, components=COMPONENTS) as publisher:
        while index < len(values):
            room = min(round(allowed.value * len(values)), len(values)) - index
            if room <= 0:
                time.sleep(0.001)
            elif chance.random() < 0.95:
                publisher.send(dict(zip(NAMES, values[index], strict=True)))
                index += 1
            else:
                block = values[index : (index := index + chance.randint(1, min(room, 100)))]
                publisher.send_many(dict(zip(NAMES, block.swapaxes(0, 1), strict=True)))


def listen(address: str, pause: float = 0) -> Seen:
    """Read the whole run, sleeping for `pause` seconds at every two thousandth draw."""
    rows, count = [], 0
    with sr.Subscriber(address, RUN, timeout=PATIENCE) as subscriber:
        for block in subscriber.blocks():
            values = np.stack([block.values[name] for name in NAMES], axis=1)
            rows.append((np.full(len(block), block.chain), block.index, block.permutation, values))
            time.sleep(pause * ((count + len(block)) // 2000 - count // 2000))
            count += len(block)
    return Seen(*map(np.concatenate, zip(*rows, strict=True)))


def report_back(pipe: Connection, address: str, pause: float) -> None:
    pipe.send(tuple(listen(address, pause)))


def serve(port: int, store: Path) -> subprocess.Popen:
    command = [sys.executable, "-m", "streamrelabel", "serve", f"--port={port}", f"--store={store}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([*command, "--until-stdin-closes"], **pipes)


def free_port() -> int:
    """Stay below the ports that the system hands out, or a reconnecting client could take ours."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000, 3)
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)):
                return port


def audit(seen: Seen, stored: Seen, sent: np.ndarray) -> dict[str, int]:
    """Count the faults in what one subscriber saw, against what was sent and what the store ended with."""
    keys = Counter(zip(seen.chain.tolist(), seen.draw.tolist(), strict=True))
    expected = np.take_along_axis(sent[seen.chain, seen.draw], seen.permutation[:, None, :], axis=2)
    shared = min(len(seen.draw), len(stored.draw))
    differs = [np.column_stack(each[:3])[:shared] for each in (seen, stored)]
    return {
        "lost": sent.shape[0] * sent.shape[1] - len(keys),
        "repeated": len(seen.draw) - len(keys),
        "out of order": sum(int((np.diff(seen.draw[seen.chain == c]) < 0).sum()) for c in range(CHAINS)),
        "altered": int((seen.values != expected).any(axis=(1, 2)).sum()),
        "changed": int((differs[0] != differs[1]).any(axis=1).sum()),
    }


def fresh_permutations(stored: Seen, sent: np.ndarray) -> Iterator[np.ndarray]:
    relabeller = sr.Relabeller(COMPONENTS)
    for rows in np.split(np.arange(len(stored.chain)), np.flatnonzero(np.diff(stored.chain)) + 1):
        chain = int(stored.chain[rows[0]])
        values = dict(zip(NAMES, sent[chain, stored.draw[rows]].swapaxes(0, 1), strict=True))
        yield relabeller.update_many(values, chain=chain).permutation


def storm(sent: np.ndarray, kills: int, seed: int, store: Path) -> tuple[dict[str, Seen], list[float]]:
    """Return what each subscriber saw, and how long each start of the service took."""
    chance, context, port = random.Random(seed), multiprocessing.get_context("spawn"), free_port()
    address, allowed = f"tcp://127.0.0.1:{port}", context.Value("d", 0.0)
    pipes = {name: context.Pipe(duplex=False) for name in ("quick", "slow")}
    jobs = [(publish, (address, chain, sent[chain], allowed)) for chain in range(CHAINS)]
    jobs += [(report_back, (pipes[name][1], address, 0.15 * (name == "slow"))) for name in pipes]
    for target, arguments in jobs:
        context.Process(target=target, args=arguments, daemon=True).start()
    starts = []
    for life in range(kills + 1):
        began = time.monotonic()
        with serve(port, store) as service:
            try:
                if b"ready" not in service.stdout.readline():
                    raise SystemExit("the service did not start")
                starts.append(time.monotonic() - began)
                # This life's share is let through gradually, so that the kill falls among moving draws.
                for _ in range(100):
                    allowed.value += 1 / (100 * kills + 100) + 1e-12
                    time.sleep(0.01)
                    if life < kills and chance.random() < 0.01:
                        break
                if life == kills:
                    allowed.value = 1.0
                    if not all(pipe.poll(PATIENCE) for pipe, _ in pipes.values()):
                        raise SystemExit("a subscriber never saw the run end")
                    seen = {name: Seen(*pipe.recv()) for name, (pipe, _) in pipes.items()}
                    seen["late"] = listen(address)
            finally:
                service.kill()
        allowed.value = (life + 1) / (kills + 1)  # chains go on while the service is down
    return seen, starts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1_000_000, help="in all the chains together")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    samplers = [
        EXAMPLES["galaxy"].chain(CHAINS * given.seed + chain, permute=True) for chain in range(CHAINS)
    ]
    chains = [sampler.draw(given.draws // CHAINS)[0] for sampler in samplers]
    sent = np.array([np.stack([chain[name] for name in NAMES], axis=1) for chain in chains])
    with tempfile.TemporaryDirectory() as folder:
        seen, starts = storm(sent, given.kills, given.seed, Path(folder))
    print(f"{sent.shape[0] * sent.shape[1]:,} draws, {len(starts) - 1} kills")
    print("seconds to ready at each start:", *(f"{seconds:.1f}" for seconds in starts))
    faults = 0
    for name, each in seen.items():
        counts = audit(each, seen["late"], sent)
        faults += sum(counts.values())
        print(f"{name} subscriber:", ", ".join(f"{count} {fault}" for fault, count in counts.items()))
    fresh = np.concatenate(list(fresh_permutations(seen["late"], sent)))
    unequal = int((fresh != seen["late"].permutation).any(axis=1).sum())
    print(f"{unequal} permutations differ from a fresh Relabeller's on the stored order")
    sys.exit(bool(faults or unequal))


if __name__ == "__main__":
    main()
