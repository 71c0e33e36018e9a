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
    shapes = (
        (np.int16, (engine.layout.k,)),
        (np.float32,),
        (np.uint8,),
        (float, (engine.layout.transform_size,)),
    )
    entry = np.dtype([(name, *shape) for name, shape in zip(Choice._fields, shapes, strict=True)])
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as saved:
        for number in itertools.count(1):
            changed = _make_pass(engine, chunks(), saved, entry, first=number == 1)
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
        saved.seek(0)
        for chunk in chunks():
            entries = _read(saved, entry, len(chunk.logp))
            permutation = entries["permutation"].astype(np.int64)
            transform = entries["transform"].copy() if engine.layout.transform_size else None
            yield chunk, Choice(permutation, entries["margin"].copy(), entries["flags"].copy(), transform)
        _check_end(saved)


def _make_pass(
    engine: Engine, chunks: Iterable[Chunk], saved: IO[bytes], entry: np.dtype, first: bool
) -> int:
    """Write each draw's new choice over its old one, and count the permutations that differ."""
    saved.seek(0)
    changed = 0
    for chunk in chunks:
        entries, place = _entries(engine.relabel(chunk), entry), saved.tell()
        before = (
            _entries(engine.layout.identity(len(entries)), entry)
            if first
            else _read(saved, entry, len(entries))
        )
        pairs = ((entries[name], before[name]) for name in ("permutation", "transform"))
        differs = ((new != old) & ~np.isnan(new) for new, old in pairs)  # a transform may keep a raw NaN
        changed += int(np.hstack(list(differs)).any(axis=1).sum())
        saved.seek(place)
        saved.write(entries.tobytes())
    _check_end(saved)
    return changed


def _entries(choice: Choice, entry: np.dtype) -> np.ndarray:
    entries = np.empty(len(choice.flags), entry)
    for name, array in choice._asdict().items():
        entries[name] = 0 if array is None else array
    return entries


def _read(saved: IO[bytes], entry: np.dtype, count: int) -> np.ndarray:
    entries = np.frombuffer(saved.read(count * entry.itemsize), entry)
    if len(entries) < count:
        raise InputError("more draws appeared between two passes: refine a run that has stopped growing")
    return entries


def _check_end(saved: IO[bytes]) -> None:
    if saved.read(1):
        raise InputError("some draws vanished between two passes: refine a run that is no longer changing")
