"""`discard` as a share of each finished chain."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from streamrelabel.draws import WARMUP, Array, ChainId, Chunk
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.workflows.offline.passes import BeginPass
from streamrelabel.workflows.offline.record import Remembered

_PERCENT = re.compile(r"\s*([0-9]{1,2}(?:\.[0-9]{0,9})?|\.[0-9]{1,9})\s*%\s*")


def with_share_counted(
    source: Source, given: Mapping[str, object], begin: BeginPass
) -> tuple[Source, dict[str, object]]:
    """Turn a share of the draws after warm-up into a count. Longer chains have the rest of theirs flagged."""
    if not (isinstance(text := given.get("discard"), str) and "%" in text):
        return source, dict(given)
    if not (percent := _PERCENT.fullmatch(text)):
        raise InputError(f"discard must be a share from 0% to under 100%, such as '10%', not {text!r:.40}")
    draws, warmup = Counter[ChainId](), Counter[ChainId]()
    for chunk in source.chunks(begin("Counting", source.size)):
        draws[chunk.chain] += len(chunk.flags)
        warmup[chunk.chain] += int(np.count_nonzero(chunk.flags & WARMUP))
    share = Fraction(percent[1]) / 100
    counts = {chain: warmup[chain] + math.floor(share * (draws[chain] - warmup[chain])) for chain in draws}
    # A result keeps its recorded flags, so it has one count for all chains.
    if isinstance(source, Remembered) or len(set(counts.values())) < 2:
        return source, {**given, "discard": max(counts.values(), default=0)}
    return _Flagged(source, counts), {**given, "discard": min(counts.values())}


class _Flagged(Source):
    """A source whose chains each begin with their own number of warm-up draws."""

    def __init__(self, source: Source, counts: Mapping[ChainId, int]) -> None:
        self._source, self._counts = source, counts
        self.schema, self.chains, self.size, self.naming = (
            source.schema,
            source.chains,
            source.size,
            source.naming,
        )

    @property
    def parts(self) -> Sequence[Source]:
        return self._source.parts

    @property
    def label_base(self) -> int:
        return self._source.label_base

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        for chunk in self._source.chunks(advance):
            yield chunk._replace(
                flags=chunk.flags | chunk.is_early(self._counts[chunk.chain]) * np.uint8(WARMUP)
            )

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._source.sample_stats(chunk)
