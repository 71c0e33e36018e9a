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
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.keywords import ModelKeywords, Names, spell_out
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.layout.rules import with_first_rules
from streamrelabel.layout.schema import Schema, count_draws
from streamrelabel.options import as_given, parse_options

# A chain's invalid draws are reported at these counts.
_REPORTED = (1, 2, 3, 4, 5, *(10**power for power in range(2, 12)))
_SWITCHES = {bool, np.bool_, int}


class Relabeller:
    """Undoes label switching draw by draw, for all the chains of one run, with no service.

    The first draw fixes the variables' names and shapes, and what each label means. Warm-up draws are
    relabelled, but the reference does not remember them. A draw with a NaN or an infinity in a matched
    variable, or a label out of range, comes back as it was sent, `flagged`, and with a `StreamWarning`.

    Results are new arrays of the types given. They do not depend on how the draws are split between
    calls. Threads may share a Relabeller, and a pickled one carries on where it was.

    Args:
        components: patterns that mark each variable's component axis, such as ``"mu[k]"`` or ``"A[k,k]"``.
        options: what else carries a label, such as `labels`, and the `method`: see docs/models.md.

    Examples:
        >>> relabeller = Relabeller(["mu[k]"], labels=["z"], method="minvar")
        >>> first = relabeller.update({"mu": [10.0, 20.0], "z": [0, 0, 1]})
        >>> draw = relabeller.update({"mu": [19.0, 11.0], "z": [1, 1, 0]})
        >>> draw.values, draw.permutation
        ({'mu': array([11., 19.]), 'z': array([0, 0, 1])}, array([1, 0]))

    References:
        Stephens (2000) sets out the problem and online relabelling: https://doi.org/10.1111/1467-9868.00265
        Zhu and Fan (2014) give minimum variance: https://doi.org/10.48550/arXiv.1403.2137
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
        self._engine: Engine | None = None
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
        """Relabel a chain's next draw.

        Args:
            values: a map from each variable's name to its number or array.
            chain: the chain's number or name.
            logp: the draw's log density, up to a constant. The method `pivot` needs it.
            warmup: whether it is a warm-up draw, which the reference will forget.
            diverging: whether the sampler's step diverged, which is only passed on.

        Returns:
            The relabelled draw, with its permutation and flags.
        """
        with self._lock:
            block = self._relabel(values, chain, logp, warmup, diverging, many=False)
        return Draw(
            block.chain,
            block._start,
            {name: array[0] for name, array in block.values.items()},
            block.permutation[0],
            block.logp.item(),
            block.margin.item(),
            block._flags.item(),
            {name: part[0] for name, part in block._parts.items()},
        )

    def update_many(
        self,
        values: Mapping[str, Any],
        chain: ChainId = 0,
        logp: Any = None,
        warmup: Any = False,
        diverging: Any = False,
    ) -> Block:
        """Relabel a chain's next draws, as `update` would one by one.

        Args:
            values: a map from names to arrays that have a leading draw axis.
            chain: the chain's number or name.
            logp: each draw's log density.
            warmup: whether they are warm-up draws: one value for all, or one for each.
            diverging: the same, for whether they diverged.

        Returns:
            The relabelled draws, with their permutations and flags.
        """
        with self._lock:
            return self._relabel(values, chain, logp, warmup, diverging, many=True)

    def _relabel(self, values: Mapping[str, Any], chain: ChainId, *sampler: Any, many: bool) -> Block:
        if not isinstance(chain, str) and type(chain) is not int:
            if isinstance(chain, bool) or not isinstance(chain, Integral):
                raise InputError(f"chain must be a whole number or text, not {chain!r:.40}")
            chain = int(chain)
        start = self._lengths.get(chain, 0)
        try:
            engine = self._engine or self._first_engine(values, many)
            layout, arrays = engine.layout, engine.layout.schema.conform(values, many=many)
            for name in layout.labels:
                layout.check_label_type(name, arrays[name].dtype)
            if many:
                chunk = Chunk(chain, start, arrays, *sampler_columns(count_draws(arrays), *sampler))
            else:
                arrays = {name: array[None] for name, array in arrays.items()}
                chunk = Chunk(chain, start, arrays, *_sampler_row(*sampler))
            choice = engine.relabel(chunk)
        except InputError as error:
            raise InputError(f"chain {chain}, draw {start}: {error}") from None
        is_first = self._engine is None
        self._engine, self._lengths[chain] = engine, start + len(choice.flags)
        if is_first and engine.caution:
            warnings.warn(engine.caution, StreamWarning, stacklevel=3)
        applied = layout.apply(arrays, choice)
        relabelled = {
            name: applied[name].copy() if applied[name] is arrays[name] else applied[name]
            for name in layout.schema
        }
        if len(invalid := (choice.flags & INVALID).nonzero()[0]):
            self._report_invalid(engine, chunk, invalid)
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

    def _first_engine(self, values: Mapping[str, Any], many: bool) -> Engine:
        layout = with_first_rules(Layout(Schema.of(values, many=many), self._options), values, many=many)
        return Engine(layout.schema, layout.options)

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


def _sampler_row(logp: Any, warmup: Any, diverging: Any) -> tuple[Array, Array]:
    """`sampler_columns` for one draw, and five times as quick where the values are plain."""
    if (logp is None or isinstance(logp, float)) and {type(warmup), type(diverging)} <= _SWITCHES:
        flags = (WARMUP if warmup else 0) | (DIVERGING if diverging else 0)
        return np.array([math.nan if logp is None else logp]), np.array([flags], np.uint8)
    return sampler_columns(1, logp, warmup, diverging)
