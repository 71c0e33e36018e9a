"""Passes over finished draws, which files, stored runs and InferenceData all go through."""

import itertools
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import INVALID, Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.refine import refine as refine_passes
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.source import Advance
from streamrelabel.workflows.offline.saved_choices import SavedChoices

#: Told a pass's title and size, it returns what to call with each step.
BeginPass: TypeAlias = Callable[[str, int], Advance]


def unwatched(title: str, size: int) -> None:
    """Begin a pass whose progress nobody shows."""


def choose(
    engine: Engine, chunks: Callable[[Advance], Iterable[Chunk]], size: int, refine: bool, begin: BeginPass
) -> Iterator[tuple[Chunk, Choice]]:
    """Yield each chunk as soon as it is read in the last pass, with its choice. Warns of an invalid draw."""
    if engine.caution:
        warnings.warn(engine.caution, StreamWarning, stacklevel=1)
    numbers = itertools.count(1)

    def next_pass() -> Iterable[Chunk]:
        return chunks(begin(f"Refining, pass {next(numbers)}" if refine else "Relabelling", size))

    if refine:
        pairs = refine_passes(engine.layout.schema, engine.layout.options, next_pass)
    elif engine.can_do_better:
        pairs = _checked(engine, engine.can_do_better, lambda title: chunks(begin(title, size)))
    else:
        pairs = ((chunk, engine.relabel(chunk)) for chunk in next_pass())
    warned = False
    for chunk, choice in pairs:
        if not warned and (rows := np.flatnonzero(choice.flags & INVALID).tolist()):
            warned = True
            where, cause = (
                f"chain {chunk.chain}, draw {chunk.start + rows[0]}",
                engine.explain(chunk.values, rows[0]),
            )
            warnings.warn(f"{where}: {cause}; such draws are flagged and left as they are", StreamWarning, 1)
        yield chunk, choice


def _checked(
    engine: Engine, can_do_better: Callable[[], bool], chunks: Callable[[str], Iterable[Chunk]]
) -> Iterator[tuple[Chunk, Choice]]:
    """Yield the choices that a live run would have had, unless the method then knows clearly better ones."""
    with SavedChoices() as saved:
        deque(saved.recording((chunk, engine.relabel(chunk)) for chunk in chunks("Relabelling")), maxlen=0)
        if not can_do_better():
            yield from saved.replay(chunks("Finishing"))
            return
    engine.begin_pass()
    for chunk in chunks("Relabelling again"):
        yield chunk, engine.relabel(chunk)
