"""Passes over finished draws, which files, stored runs and InferenceData all go through."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import INVALID, WARMUP, Choice, Chunk, Values
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.refine import refine as refine_passes
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.formats.write.staging import Batch
from streamrelabel.layout.infer import infer_options
from streamrelabel.layout.layout import Layout
from streamrelabel.options import parse_options

#: Told a pass's title and size, it returns what to call with each step.
BeginPass: TypeAlias = Callable[[str, int], Advance]
Pairs: TypeAlias = Iterable[tuple[Chunk, Choice]]

_SAMPLE_DRAWS = 1000
_SAMPLE_BYTES = 2**24


def unwatched(title: str, size: int) -> None:
    """Begin a pass whose progress nobody shows."""


def missing_options(source: Source, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return what the draws add to the options: the first label, and the components if none are named."""
    options, _ = parse_options(given)
    base_is_given = given.get("label_base") is not None
    if options.declares_labels:
        return {"label_base": source.label_base} if options.labels and not base_is_given else {}
    base = options.label_base if base_is_given else source.label_base
    inferred = infer_options(source.schema, _first_draws(source), base)
    return {name: value for name, value in inferred.items() if given.get(name) is None}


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


def as_batch(
    layout: Layout, chunk: Chunk, choice: Choice, discard: int, stats: Values, *, raw: bool = False
) -> Batch:
    """Prepare draws for a file. Discarded draws become warm-up, so that the file agrees with the report."""
    values = chunk.values if raw else layout.permute(chunk.values, choice.permutation)
    flags = choice.flags.copy()
    flags[: max(discard - chunk.start, 0)] |= WARMUP
    return Batch(chunk._replace(values=values), choice._replace(flags=flags), stats)


def describe(layout: Layout) -> dict[str, str | int]:
    """Return the attributes that a NetCDF file records."""
    labels = {"label_base": layout.options.label_base} if layout.labels else {}
    return {"relabelling_method": layout.method, **labels}


def _first_draws(source: Source) -> Values:
    wanted = min(_SAMPLE_DRAWS, _SAMPLE_BYTES // source.schema.record_size + 1)
    parts = {name: [np.empty((0, *each.shape), each.dtype)] for name, each in source.schema.items()}
    for chunk in source.chunks():
        for name, arrays in parts.items():
            arrays.append(chunk.values[name])
        if (wanted := wanted - len(chunk.logp)) <= 0:
            break
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}
