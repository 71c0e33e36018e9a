"""Infer the options that the user left out, from a sample of a source's draws."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from streamrelabel.draws import WARMUP, Array, ChainId, Chunk, Values
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.layout.inference import Inference, draws_wanted, infer, needs_draws
from streamrelabel.options import whole_number
from streamrelabel.workflows.offline.passes import BeginPass, unwatched


def infer_from_source(
    source: Source, given: Mapping[str, object], begin: BeginPass = unwatched, *, ask: bool = True
) -> Inference:
    """Return what a source's draws add to the options. It is read only if the options leave that open.

    Where the draws cannot decide, `ask` raises Undecided with the choices. Otherwise the likeliest is taken.
    """
    chains: list[Values] = []
    if needs_draws(given):
        wanted = draws_wanted(sum(variable.size for variable in source.schema.values()))
        chains = sample_chains(
            source.chunks(begin("Inferring", source.size)),
            wanted,
            whole_number("discard", given.get("discard") or 0),
        )
        if not chains:
            raise InputError("there are no draws yet: `streamrelabel follow` reads files as they grow")
    needs_base = given.get("label_base") is None and (chains or given.get("labels"))
    base = source.label_base if needs_base else 0
    return infer(source.schema, chains, given, naming=source.naming, label_base=base, ask=ask)


def sample_chains(chunks: Iterable[Chunk], wanted: int, discard: int) -> list[Values]:
    """Return evenly spaced draws of every chain, at least `wanted` in all if there are so many.

    Warm-up and the first `discard` draws are used only if there is nothing else.
    """
    warmup, kept = _Thinned(wanted), _Thinned(wanted)
    for chunk in chunks:
        index = chunk.start + np.arange(len(chunk.flags))
        is_kept = (chunk.flags & WARMUP == 0) & (index >= discard)
        kept.add(chunk, is_kept)
        if not kept.count:
            warmup.add(chunk, ~is_kept)
    return kept.chains() or warmup.chains()


class _Thinned:
    """Every `step`th draw of each chain. The step doubles whenever too many are held."""

    def __init__(self, wanted: int) -> None:
        self.count = 0
        self._wanted = wanted
        self._step = 1
        self._seen: dict[ChainId, int] = defaultdict(int)
        self._parts: dict[ChainId, list[Values]] = defaultdict(list)

    def add(self, chunk: Chunk, marked: Array) -> None:
        every = np.flatnonzero(marked)
        rows = every[-self._seen[chunk.chain] % self._step :: self._step]
        self._seen[chunk.chain] += len(every)
        if len(rows):
            self._parts[chunk.chain].append({name: array[rows] for name, array in chunk.values.items()})
            self.count += len(rows)
        while self.count > 2 * (self._wanted + len(self._parts)):
            for chain, values in zip(self._parts, self.chains(), strict=True):
                self._parts[chain] = [{name: array[::2].copy() for name, array in values.items()}]
            self._step *= 2
            self.count = sum(-(-seen // self._step) for seen in self._seen.values())

    def chains(self) -> list[Values]:
        return [
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            for parts in self._parts.values()
        ]
