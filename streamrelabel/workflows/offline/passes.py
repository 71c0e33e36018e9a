"""Passes over finished draws, which files, stored runs and InferenceData all go through."""

import itertools
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import INVALID, Choice, Chunk, Pairs
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.refine import refine as refine_passes
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.own_names import OwnNames
from streamrelabel.options import Criteria
from streamrelabel.workflows.offline.main_mode import MainMode

#: Told a pass's title and size, it returns what to call with each step.
BeginPass: TypeAlias = Callable[[str, int], Advance]


def unwatched(title: str, size: int) -> None:
    """Begin a pass whose progress nobody shows."""


def choose(
    engine: Engine, source: Source, criteria: Criteria, refine: bool, begin: BeginPass
) -> Iterator[tuple[Chunk, Choice]]:
    """Yield each chunk with its choice, once a pass has seen them all. Warns of an invalid draw.

    Without `refine` the choices are those of a live run, unless the method then knows clearly better ones.
    """
    if engine.caution:
        warnings.warn(engine.caution, StreamWarning, stacklevel=1)
    numbers, main_mode = itertools.count(1), MainMode(engine.layout, criteria)

    def read(title: str) -> Iterable[Chunk]:
        return source.chunks(begin(title, source.size))

    def relabelled(title: str) -> Pairs:
        return ((chunk, engine.relabel(chunk)) for chunk in read(title))

    def refined() -> Pairs:
        return refine_passes(
            source.schema, engine.layout.options, lambda: read(f"Refining, pass {next(numbers)}")
        )

    with SavedChoices() as saved:
        first = _warning_of_invalid(engine, source, refined() if refine else relabelled("Relabelling"))
        deque(saved.recording(main_mode.watching(first)), maxlen=0)
        if not refine and engine.can_do_better():
            engine.begin_pass()
            yield from main_mode.renumbering(relabelled("Relabelling again"))
        else:
            yield from main_mode.renumbering(saved.replay(read("Finishing")))


def _warning_of_invalid(engine: Engine, source: Source, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
    warned = False
    for chunk, choice in pairs:
        if not warned and (rows := np.flatnonzero(choice.flags & INVALID).tolist()):
            warned, where = True, f"chain {chunk.chain}, draw {chunk.start + rows[0]}"
            cause = OwnNames(engine.layout, source.naming).reworded(engine.explain(chunk.values, rows[0]))
            warnings.warn(f"{where}: {cause}; such draws are flagged and left as they are", StreamWarning, 1)
        yield chunk, choice
