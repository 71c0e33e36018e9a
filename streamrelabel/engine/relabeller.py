"""Relabelling inside the caller's own process."""

import math
import threading
import warnings
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Unpack

import numpy as np

from streamrelabel.draws import (
    DIVERGING,
    INVALID,
    WARMUP,
    Array,
    Block,
    ChainId,
    Chunk,
    Draw,
    sampler_columns,
)
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.labels import renamed
from streamrelabel.engine.records import RecordPermuter
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.keywords import ModelKeywords, Names, spell_out
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.layout.schema import Schema, as_arrays, count_draws
from streamrelabel.options import as_given, parse_options

# A chain's invalid draws are reported at these counts.
_REPORTED = (1, 2, 3, 4, 5, *(10**power for power in range(2, 12)))
_SWITCHES = {bool, np.bool_, int}


class Relabeller:
    """Undoes label switching draw by draw, for all the chains of one run, with no service.

    `components` and the other options say what carries a label and how to relabel: see docs/models.md.

    >>> relabeller = Relabeller(["mu[k]"], labels=["z"], method="minvar")
    >>> first = relabeller.update({"mu": [10.0, 20.0], "z": [0, 0, 1]})
    >>> draw = relabeller.update({"mu": [19.0, 11.0], "z": [1, 1, 0]})
    >>> draw.values, draw.permutation
    ({'mu': array([11., 19.]), 'z': array([0, 0, 1])}, array([1, 0]))

    The first draw fixes the variables' names and shapes, and what each label means. Warm-up draws are
    relabelled, but the reference does not remember them. A draw with a NaN or an infinity in a matched
    variable, or a label out of range, comes back as it was sent, `flagged`, and with a `StreamWarning`.

    Results are new arrays of the types given. They do not depend on how the draws are split between
    calls. Threads may share a Relabeller, and a pickled one carries on where it was.
    """

    @spell_out
    def __init__(self, components: Names = (), **options: Unpack[ModelKeywords]) -> None:
        self._options, criteria = parse_options({"components": components, **options})
        if misplaced := as_given(criteria):
            raise InputError(
                f"{min(misplaced)} is about convergence, which Relabeller does not judge: leave it out"
            )
        if not self._options.declares_labels:
            raise InputError("nothing is said to carry a label: give components such as ['mu[k]'], or labels")
        for pattern in self._options.components:
            parse_pattern(pattern)
        self._run: tuple[Engine, RecordPermuter] | None = None
        self._lengths: dict[ChainId, int] = {}
        self._invalid: Counter[ChainId] = Counter()
        self._lock = threading.RLock()

    def update(
        self,
        values: Mapping[str, Any],
        chain: ChainId = 0,
        logp: float | None = None,
        warmup: bool = False,
        diverging: bool = False,
    ) -> Draw:
        """Relabel a chain's next draw. `values` maps each variable's name to its array."""
        with self._lock:
            plain = type(chain) in (int, str) and type(warmup) in _SWITCHES and type(diverging) in _SWITCHES
            if self._run and plain:
                engine, permuter = self._run
                schema, logp = engine.layout.schema, math.nan if logp is None else logp
                sent = (WARMUP if warmup else 0) | (DIVERGING if diverging else 0)
                record = schema.pack_exact(values, logp, sent)
                if record and (batch := engine.relabel_one(chain, record)):
                    index = self._lengths.get(chain, 0)
                    self._lengths[chain] = index + 1
                    relabelled = schema.view(permuter.apply(record, batch.permutation, batch.flags))
                    permutation, margin = batch.permutation[0].copy(), batch.margin.item()
                    return Draw(
                        chain, index, relabelled, permutation, float(logp), margin, batch.flags.item()
                    )
            return next(iter(self._relabel(values, chain, logp, warmup, diverging, many=False)))

    def update_many(
        self,
        values: Mapping[str, Any],
        chain: ChainId = 0,
        logp: Any = None,
        warmup: Any = False,
        diverging: Any = False,
    ) -> Block:
        """Relabel a chain's next draws, each array having a leading draw axis.

        `logp`, `warmup` and `diverging` are each one value for all the draws, or one for each.
        """
        with self._lock:
            return self._relabel(values, chain, logp, warmup, diverging, many=True)

    def _relabel(self, values: Mapping[str, Any], chain: ChainId, *sampler: Any, many: bool) -> Block:
        if isinstance(chain, bool) or not isinstance(chain, Integral | str):
            raise InputError(f"chain must be a whole number or text, not {chain!r:.40}")
        chain = chain if isinstance(chain, str) else int(chain)
        start = self._lengths.get(chain, 0)
        try:
            if not many:
                values = {name: array[None] for name, array in as_arrays(values).items()}
            engine = self._run[0] if self._run else Engine(Schema.of(values, many=True), self._options)
            layout, arrays = engine.layout, engine.layout.schema.conform(values, many=True)
            for name in layout.labels:
                layout.check_label_type(name, arrays[name].dtype)
            chunk = Chunk(chain, start, arrays, *sampler_columns(count_draws(arrays), *sampler))
            choice = engine.relabel(chunk)
        except InputError as error:
            raise InputError(f"chain {chain}, draw {start}: {error}") from None
        self._lengths[chain] = start + len(choice.flags)
        self._run = self._run or (engine, RecordPermuter(layout))
        moved, permutations = layout.apply(arrays, choice, labels=False), layout.permutations(choice)
        moved |= {
            name: renamed(layout, arrays[name], permutations[each])
            for name, each in layout.label_sets.items()
        }
        relabelled = {name: moved[name] if name in moved else arrays[name].copy() for name in layout.schema}
        self._report_invalid(engine, chunk, np.flatnonzero(choice.flags & INVALID))
        return Block(
            chain,
            start,
            relabelled,
            choice.permutation,
            chunk.logp,
            choice.margin,
            choice.flags,
            layout.parts(choice),
        )

    def _report_invalid(self, engine: Engine, chunk: Chunk, rows: Array) -> None:
        before = self._invalid[chunk.chain]
        self._invalid[chunk.chain] += len(rows)
        for count in _REPORTED:
            if before < count <= before + len(rows):
                row = int(rows[count - before - 1])
                total = f" That makes {count:,} in this chain: most will go unreported." if count >= 5 else ""
                warnings.warn(
                    f"chain {chunk.chain}, draw {chunk.start + row}: {engine.explain(chunk.values, row)}. "
                    f"The draw is flagged and kept as it was sent.{total}",
                    StreamWarning,
                    stacklevel=4,
                )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
