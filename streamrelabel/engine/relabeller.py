"""Relabelling inside the caller's own process."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamrelabel.draws import Block, ChainId, Chunk, Draw, sampler_columns
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.schema import Schema, count_draws
from streamrelabel.options import parse_options


class Relabeller:
    """Undoes label switching draw by draw, with no service."""

    def __init__(self, components: str | Iterable[str] = (), **options: Any) -> None:
        self._options, _ = parse_options({"components": components, **options})
        self._engine: Engine | None = None
        self._counts: dict[ChainId, int] = {}

    def update(
        self,
        values: Mapping[str, Any],
        chain: ChainId = 0,
        logp: Any = None,
        warmup: Any = False,
        diverging: Any = False,
    ) -> Draw:
        many = {name: np.asarray(value)[None] for name, value in values.items()}
        return next(iter(self.update_many(many, chain, logp, warmup, diverging)))

    def update_many(
        self,
        values: Mapping[str, Any],
        chain: ChainId = 0,
        logp: Any = None,
        warmup: Any = False,
        diverging: Any = False,
    ) -> Block:
        self._engine = self._engine or Engine(Schema.of(values, many=True), self._options)
        layout = self._engine.layout
        arrays = {name: np.array(array) for name, array in layout.schema.conform(values, many=True).items()}
        count, start = count_draws(arrays), self._counts.get(chain, 0)
        chunk = Chunk(chain, start, arrays, *sampler_columns(count, logp, warmup, diverging))
        permutation, margin, flags = self._engine.relabel(chunk)
        self._counts[chain] = start + count
        return Block(
            chain, start, layout.permute(arrays, permutation), permutation, chunk.logp, margin, flags
        )
