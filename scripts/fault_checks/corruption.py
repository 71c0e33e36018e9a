"""Random damage to a store and to a spool file. Each reading must be right, or say that it is not."""

import contextlib
import os
import random
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import streamrelabel as sr
from streamrelabel.client.spool import DamagedSpool, Spool
from streamrelabel.store.reader import StoreReader

RUNS = {"plain": None, "packed": "z"}  # each one's labels
_SECTOR = 512
_REBUILT = "rebuilt"  # marks rows that a service makes again from the draws, so they need only never be wrong

#: What was read, by a key that says what it is, and whether any damage was reported.
Reading = tuple[dict[tuple, Any], bool]


def check(count: int, seed: int, folder: Path) -> int:
    chance, faults = random.Random(seed), 0
    files = [
        ("a store", _make_store(folder, seed), _read_store),
        *(
            (f"a {name} spool", _make_spool(folder / name, labels), _read_spool)
            for name, labels in RUNS.items()
        ),
    ]
    for name, path, read in files:
        sound, (truth, _) = path.read_bytes(), read(path)
        outcomes = Counter(dict.fromkeys(["harmless", "reported", "wrong", "silently lost", "crashed"], 0))
        for _ in range(count):
            for leftover in path.parent.glob(f"{path.name}-*"):
                leftover.unlink()
            path.write_bytes(corrupt(sound, chance))
            outcomes[_judge(read, path, truth)] += 1
        print(f"{count:,} corruptions of {name}:", ", ".join(f"{n:,} {each}" for each, n in outcomes.items()))
        faults += count - outcomes["harmless"] - outcomes["reported"]
    return faults


def corrupt(data: bytes, chance: random.Random) -> bytes:
    """Flip a bit, overwrite some bytes, zero or misplace a sector, or cut the end off."""
    # Half the damage falls at the start of a page, where the structure is.
    place = chance.randrange(len(data))
    if chance.random() < 0.5:
        place = min(place - place % 8192 + int(chance.expovariate(1 / 40)), len(data) - 1)
    sector, other = place - place % _SECTOR, chance.randrange(0, len(data), _SECTOR)
    match chance.randrange(8):
        case 0:
            return data[:place]
        case 1:
            place, new = sector, bytes(_SECTOR)
        case 2:
            place, new = sector, data[other : other + _SECTOR]
        case 3:
            new = chance.randbytes(chance.randint(1, 16))
        case _:
            new = bytes([data[place] ^ 1 << chance.randrange(8)])
    return (data[:place] + new + data[place + len(new) :])[: len(data)]


def _judge(read: Callable[[Path], Reading], path: Path, truth: dict[tuple, Any]) -> str:
    try:
        found, is_reported = read(path)
    except sr.Error:
        return "reported"
    except Exception:
        traceback.print_exc()
        return "crashed"
    if any(truth.get(key) != value for key, value in found.items()):
        return "wrong"
    if is_reported:
        return "reported"
    is_whole = all(key[0] == _REBUILT for key in truth.keys() - found.keys())
    return "harmless" if is_whole else "silently lost"


def _draws(count: int, labels: str | None, random_draws: np.random.Generator) -> dict[str, np.ndarray]:
    """One draw in fifty has a label that cannot be packed."""
    draws = {"mu": random_draws.normal(size=(count, 3))}
    if labels:
        draws[labels] = random_draws.integers(3, size=(count, 256), dtype=np.int8)
        draws[labels][random_draws.random(count) < 0.02, 0] = -1
    return draws


def _make_store(folder: Path, seed: int) -> Path:
    """Two runs of two chains, in blocks of many sizes."""
    random_draws = np.random.default_rng(seed)
    with (
        sr.LocalService(folder / "store") as service,
        warnings.catch_warnings(action="ignore", category=sr.StreamWarning),
    ):
        for run, labels in RUNS.items():
            options = {"chains": 2, "components": "mu[k]", "labels": labels, "resume": True}
            for turn, size in enumerate([1, 1, 2, 5, 30, 400, 1, 1] * 4):
                publisher = sr.Publisher(service.address, run, turn // 3 % 2, **options)
                publisher.send_many(_draws(size, labels, random_draws))
                publisher.close(finished=turn > 25)
    return service.store / "store.sqlite3"


def _read_store(path: Path) -> Reading:
    """Read all that an export or a restart would."""
    found: dict[tuple, Any] = {}
    damage: list[object] = []
    with StoreReader(path.parent) as reader:
        for name in RUNS:
            run = reader.find(name)
            found[name, "definition"] = reader.definition(run.id)[1:]
            for chunk, choice in reader.chunks(run, damage.append):
                rows = np.column_stack(
                    [*chunk.values.values(), choice.permutation, choice.margin, choice.flags]
                )
                found |= {(name, chunk.chain, chunk.start + n): row.tobytes() for n, row in enumerate(rows)}
            with contextlib.suppress(sr.ServiceError):
                rows = [reader.checkpoint(run.id), reader.final_report(run.id), *reader.chains(run.id)[0]]
                found |= {(_REBUILT, name, row): True for row in rows if row}
    return found, bool(damage)


def _make_spool(folder: Path, labels: str | None) -> Path:
    with mock.patch.dict(os.environ, STREAMRELABEL_SPOOL=str(folder / "spool")):
        publisher = sr.Publisher(folder / "absent.json", "unsent", components="mu[k]", labels=labels)
        publisher.send_many(_draws(300, labels, np.random.default_rng(0)))
    with warnings.catch_warnings(action="ignore", category=sr.StreamWarning):
        publisher.close(timeout=0)
    return next((folder / "spool").iterdir())


def _read_spool(path: Path) -> Reading:
    spool, is_damaged = Spool(path), False
    found: dict[tuple, Any] = {("opening",): spool.opening}
    number, size = spool.opening.offset, spool.record_size
    while number < spool.end:
        try:
            records = spool.read(number, 100)
        except DamagedSpool as damage:
            number, is_damaged = damage.end, True
            continue
        found |= {
            ("draw", number + row): records[row * size : (row + 1) * size]
            for row in range(len(records) // size)
        }
        number += len(records) // size
    return found, is_damaged
