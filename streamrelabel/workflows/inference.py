"""Infer the options that the user left out, from a sample of a source's draws."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from streamrelabel.draws import Chunk, Values
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.source import AssumedBase, Source
from streamrelabel.layout.inference import Inference, draws_wanted, infer, needs_draws
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Options, parse_options
from streamrelabel.thinned import sample_chains
from streamrelabel.workflows.offline.passes import BeginPass, unwatched


def infer_from_source(
    source: Source,
    given: Mapping[str, object],
    begin: BeginPass = unwatched,
    *,
    ask: bool = True,
    named: Collection[str] = (),
    finished: bool = True,
) -> Inference:
    """Return what a source's draws add to the options. It is read only if the options leave that open.

    Where the draws cannot decide, `ask` raises Undecided with the choices. Otherwise the likeliest is taken.
    The user has `named` some variables as the components' own.
    """

    def read() -> Iterator[Chunk]:
        return source.chunks(begin("Inferring", source.size))

    def extent(names: Sequence[str]) -> tuple[int, int]:
        return ([(0, 0), *_extents(read(), names)])[-1]

    options, criteria = parse_options(Inference({}).merged(given))
    if not needs_draws(given):
        added = infer(source.schema, [], given).options
        if options.labels and source.schema.keys() >= set(options.labels):
            added |= _from_the_labels(source, given, options, read(), finished)
        return Inference(added)
    wanted = draws_wanted(sum(variable.size for variable in source.schema.values()))
    chains: list[Values] = sample_chains(read(), wanted, criteria.discard)
    if not chains:
        raise InputError("there are no draws yet: `streamrelabel follow` reads files as they grow")
    base = source.label_base if given.get("label_base") is None else 0
    inference = infer(
        source.schema,
        chains,
        given,
        naming=source.naming,
        label_base=int(base),
        ask=ask,
        named=named,
        extent=extent if finished else None,
    )
    if isinstance(base, AssumedBase) and inference.options.get("label_base") == base:
        _warn_if_assumed(base, parse_options(inference.merged(given))[0].labels)
    return inference


def _warn_if_assumed(base: int, labels: Sequence[str]) -> None:
    if labels and isinstance(base, AssumedBase):
        message = (
            f"{base.path}: the labels in {labels[0]} are taken to count from 1: --label-base changes that"
        )
        warnings.warn(message, StreamWarning, stacklevel=1)


def _from_the_labels(
    source: Source, given: Mapping[str, object], options: Options, chunks: Iterable[Chunk], finished: bool
) -> dict[str, object]:
    """Return the first label, and K if only finished labels can tell it, where the user gave neither."""
    extents = _extents(chunks, [name for name in options.labels if name not in dict(options.label_sets)])
    base_is_given = given.get("label_base") is not None
    try:
        k = Layout(source.schema, options).k
    except InputError:
        if options.k or not finished or options.components or not (found := list(extents)):
            return {}  # the pipeline will refuse the options, with the cause
        base = options.label_base if base_is_given else min(max(found[-1][0], 0), 1)
        return {"k": max(found[-1][1] + 1 - base, 1)} | ({} if base_is_given else {"label_base": base})
    if base_is_given:
        return {}
    # Labels that reach 0 or K, but not both, overrule the format's habit.
    least, most = next((each for each in extents if each[0] <= 0 or each[1] >= k), (0, k))
    if least > 0 or most < k:
        return {"label_base": int(least > 0)}
    _warn_if_assumed(habit := source.label_base, options.labels)
    return {"label_base": int(habit)}


def _extents(chunks: Iterable[Chunk], names: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Yield the least and the greatest label so far, after each chunk that has any."""
    ends: list[int] = []
    for chunk in chunks:
        for labels in (chunk.values[name] for name in names):
            if (labels := labels[np.isfinite(labels)] if labels.dtype.kind == "f" else labels).size:
                ends += [int(labels.min()), int(labels.max())]
        if ends := ends and [min(ends), max(ends)]:
            yield ends[0], ends[1]
