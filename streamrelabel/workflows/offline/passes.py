"""Passes over finished draws, which files, stored runs and InferenceData all go through."""

import itertools
import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import INVALID, WARMUP, Choice, Chunk, Values
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.refine import refine as refine_passes
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.source import Advance
from streamrelabel.formats.write.staging import OutputChunk
from streamrelabel.layout.layout import Layout
from streamrelabel.wire.model import plain_options

#: Told a pass's title and size, it returns what to call with each step.
BeginPass: TypeAlias = Callable[[str, int], Advance]
Pairs: TypeAlias = Iterable[tuple[Chunk, Choice]]


def unwatched(title: str, size: int) -> None:
    """Begin a pass whose progress nobody shows."""


def choose(
    engine: Engine, chunks: Callable[[Advance], Iterable[Chunk]], size: int, refine: bool, begin: BeginPass
) -> Iterator[tuple[Chunk, Choice]]:
    """Yield each chunk as soon as it is read in the last pass, with its choice. Warns of an invalid draw."""
    numbers = itertools.count(1)

    def next_pass() -> Iterable[Chunk]:
        return chunks(begin(f"Refining, pass {next(numbers)}" if refine else "Relabelling", size))

    if refine:
        pairs = refine_passes(engine.layout.schema, engine.layout.options, next_pass)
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


def for_output(
    layout: Layout, chunk: Chunk, choice: Choice, discard: int, stats: Values, *, raw: bool = False
) -> OutputChunk:
    """Prepare draws for a file. Discarded draws become warm-up, so that the file agrees with the report."""
    values = chunk.values if raw else layout.apply(chunk.values, choice)
    flags = choice.flags.copy()
    flags[: max(discard - chunk.start, 0)] |= WARMUP
    return OutputChunk(
        chunk._replace(values=values), choice._replace(flags=flags), stats, layout.parts(choice)
    )


def describe(layout: Layout) -> dict[str, str | int]:
    """Return the attributes that a NetCDF file records."""
    labels = {"label_base": layout.options.label_base} if layout.labels else {}
    options = json.dumps(plain_options(layout.options))
    return {"relabelling_method": layout.method, "relabelling_options": options, **labels}
