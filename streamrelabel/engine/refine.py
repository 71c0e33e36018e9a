"""Offline relabelling: passes over a finished run until no permutation changes."""

import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from streamrelabel.draws import Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options

MOST_PASSES = 100
_BYTES_IN_MEMORY = 2**24


def refine(
    schema: Schema,
    options: Options,
    chunks: Callable[[], Iterable[Chunk]],
    on_pass: Callable[[int, int], None] | None = None,
) -> Iterator[tuple[Chunk, Choice]]:
    """Relabel the draws again and again, each time against a reference fitted to all of them.

    `chunks` must give the same draws at every call. After each pass, `on_pass` is told its number
    and how many permutations it changed; the first pass is the online one, and counts the draws that it
    permutes. Yields the last pass, in which nothing is provisional. A long run's choices wait in a
    temporary file, so memory is bounded.
    """
    engine = Engine(schema, options)
    entry = np.dtype(
        [("permutation", np.int16, (engine.layout.k,)), ("margin", np.float32), ("flags", np.uint8)]
    )
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as ledger:
        for number in itertools.count(1):
            changed = _make_pass(engine, chunks(), ledger, entry, first=number == 1)
            if on_pass:
                on_pass(number, changed)
            if number > 1 and not changed:
                break
            if number == MOST_PASSES:
                message = (
                    f"{changed:,} permutations were still changing after {number} passes: keeping the last"
                )
                warnings.warn(message, StreamWarning, stacklevel=2)
                break
            engine.begin_pass()
        ledger.seek(0)
        for chunk in chunks():
            entries = _read(ledger, entry, len(chunk.logp))
            permutation = entries["permutation"].astype(np.int64)
            yield chunk, Choice(permutation, entries["margin"].copy(), entries["flags"].copy())
        _check_end(ledger)


def _make_pass(
    engine: Engine, chunks: Iterable[Chunk], ledger: IO[bytes], entry: np.dtype, first: bool
) -> int:
    """Write each draw's new choice over its old one, and count the permutations that differ."""
    ledger.seek(0)
    changed = 0
    for chunk in chunks:
        entries, place = np.empty(len(chunk.logp), entry), ledger.tell()
        entries["permutation"], entries["margin"], entries["flags"] = engine.relabel(chunk)
        before = np.arange(engine.layout.k) if first else _read(ledger, entry, len(entries))["permutation"]
        changed += int((entries["permutation"] != before).any(axis=1).sum())
        ledger.seek(place)
        ledger.write(entries.tobytes())
    _check_end(ledger)
    return changed


def _read(ledger: IO[bytes], entry: np.dtype, count: int) -> np.ndarray:
    entries = np.frombuffer(ledger.read(count * entry.itemsize), entry)
    if len(entries) < count:
        raise InputError("more draws appeared between two passes: refine a run that has stopped growing")
    return entries


def _check_end(ledger: IO[bytes]) -> None:
    if ledger.read(1):
        raise InputError("some draws vanished between two passes: refine a run that is no longer changing")
