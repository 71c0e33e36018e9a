"""One run's relabelling: check the draws, hand the valid ones to the method, return its choices."""

import functools
import json
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, ROTATION, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.choosing import build_method
from streamrelabel.engine.columns import as_choice, fill_batch, find_rotation
from streamrelabel.engine.inputs import Inputs
from streamrelabel.engine.records import RecordPermuter, RecordReader, can_compile
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.methods.driver import Batch
from streamrelabel.options import Options

_NO_LOGP = (
    "method pivot needs each draw's logp to find its pivot: send logp, give the option pivot, "
    "or use method minvar"
)


class Engine:
    """Chooses the permutations for all the chains of a run, against one reference.

    The same draws in the same order give the same choices, however they are split. Not thread-safe.
    """

    def __init__(self, schema: Schema, options: Options) -> None:
        self.layout = Layout(schema, options)
        self._method = build_method(self.layout)
        self._inputs = Inputs(self.layout, self._method)
        self._chains: dict[ChainId, int] = {}
        #: Names the method and the form of its state, as in ``robust/1``.
        self.state_version = f"{self.layout.method}/{self._method.version}"

    @functools.cached_property
    def _reader(self) -> RecordReader | None:
        direct = can_compile(self.layout) and not (self._method.classifier or self.layout.options.padded)
        return RecordReader(self.layout, self._method.pair_tables) if direct else None

    @functools.cached_property
    def _batch(self) -> Batch:
        """Room for one record, which is used again and again."""
        return self._new_batch(1, room_for_inputs=True)

    def relabel(self, chunk: Chunk) -> Choice:
        """Choose the permutations of a chain's next draws, which are left as they are."""
        if self._method.awaits_logp and len(chunk.logp) and np.isnan(chunk.logp).all():
            raise InputError(_NO_LOGP)
        return self._relabel(chunk)

    def _relabel(self, chunk: Chunk, published: Choice | None = None) -> Choice:
        layout, count = self.layout, len(chunk.logp)
        whole, chain = self._new_batch(count, room_for_inputs=False), self._number(chunk.chain)
        whole.logp[:], whole.flags[:] = chunk.logp, chunk.flags
        if published:
            fill_batch(layout, whole, published)
        rotation = layout.parts(published).get(ROTATION) if published else find_rotation(layout, chunk.values)
        values = layout.rotate(chunk.values, rotation, layout.matched)
        for start in range(0, count, self._inputs.batch_size):
            rows = slice(start, start + self._inputs.batch_size)
            inputs = self._inputs.read(
                {name: array[rows] for name, array in values.items()}, whole.flags[rows]
            )
            batch = Batch(*inputs, *whole.rows(rows)[len(inputs) :])
            self._update(chain, batch, not (batch.flags & INVALID).any(), published is not None)
        return as_choice(layout, whole, rotation)

    def relabel_records(self, chain: ChainId, records: bytes) -> Choice:
        """The same as `relabel`, for draws packed by the schema, but it flags what that would refuse."""
        count, rest = divmod(len(records), self.layout.schema.record_size)
        if rest:
            raise InputError(f"{len(records)} bytes are not a whole number of this run's draws")
        if not (self._reader and 0 < count <= self._inputs.batch_size):
            return self._relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)))
        batch = self._new_batch(count, room_for_inputs=True) if count > 1 else self._batch
        self._update(self._number(chain), batch, self._reader.read(bytes(records), batch))
        return Choice(batch.permutation.copy(), batch.margin.copy(), batch.flags.copy())

    def relearn(self, chain: ChainId, records: bytes, published: Choice) -> None:
        """Learn from draws under the permutations that were published for them, whoever chose those."""
        self._relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)), published)

    def relabel_one(self, chain: ChainId, record: bytes) -> Batch | None:
        """The short way to relabel one record. The answer lasts until the next call.

        Returns None, having learnt nothing, where the draw is invalid or the run needs the long way.
        """
        if (
            not self._reader
            or self._method.awaits_logp
            or not self._reader.read(record, batch := self._batch)
        ):
            return None
        self._method.relabel(self._chains.setdefault(chain, len(self._chains)), batch)
        return batch

    def _number(self, chain: ChainId) -> int:
        return self._chains.setdefault(chain, len(self._chains))

    def _new_batch(self, count: int, *, room_for_inputs: bool) -> Batch:
        layout, k, read = self.layout, self.layout.columns, count * room_for_inputs
        return Batch(
            features=np.empty((read, len(layout.feature_names) + self._method.pair_tables * k, k)),
            allocations=np.empty((read, layout.observations), np.int16),
            probabilities=np.empty((read, 0, k)),
            logp=np.empty(count),
            flags=np.empty(count, np.uint8),
            permutation=np.empty((count, k), np.int64),
            margin=np.empty(count, np.float32),
            signs=np.ones((count, k)) if layout.options.signed else np.empty((count, 0)),
        )

    def _update(self, chain: int, batch: Batch, all_valid: bool, published: bool = False) -> None:
        """Leave the INVALID draws as they are, and give the rest to the method."""
        if self._method.awaits_logp:
            unfit = np.isnan(batch.logp) | (batch.flags & INVALID != 0)
            batch.flags[np.logical_and.accumulate(unfit)] |= INVALID
        elif all_valid:
            self._method.relabel(chain, batch, published)
            return
        valid = batch.flags & INVALID == 0
        self._method.relabel(chain, rest := batch.rows(valid), published)
        batch.permutation[:], batch.margin[:] = np.arange(self.layout.columns), 0
        batch.permutation[valid], batch.signs[valid] = rest.permutation, rest.signs
        batch.margin[valid], batch.flags[valid] = rest.margin, rest.flags

    def explain(self, values: Values, row: int) -> str:
        """Say why a draw was flagged INVALID, as in ``mu[2] is nan``."""
        draw = {name: array[row : row + 1] for name, array in values.items()}
        return self._inputs.explain(draw) or _NO_LOGP

    def begin_pass(self) -> None:
        """Fix the reference for an offline pass: what was learnt online, or else a fit to the last pass."""
        self._method.begin_pass()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt online, which `np.savez` can write without pickling."""
        about = json.dumps({"version": self.state_version, "chains": list(self._chains)}, default=int)
        return self._method.save() | {"about": np.frombuffer(about.encode(), np.uint8)}

    def restore(self, state: Values) -> None:
        """Carry on, in a newly built engine with the same schema and options, where `state` was taken.

        Raises ValueError for the state of another method or version. Use `relearn` then.
        """
        about = (
            json.loads(state["about"].tobytes()) if "about" in state else {"version": "an earlier release"}
        )
        if about["version"] != self.state_version:
            raise ValueError(f"the state was saved by {about['version']}, not by {self.state_version}")
        self._chains = {chain: number for number, chain in enumerate(about["chains"])}
        self._method.restore(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.layout.schema, self.layout.options), self.state()

    __setstate__ = restore


def warm(layout: Layout) -> None:
    """Compile or load the kernels that a run needs, by relabelling draws of ones, which suit every role."""
    schema, options = layout.schema, layout.options
    engine = Engine(schema, options)
    values = {name: np.ones((2, *each.shape), each.dtype) for name, each in schema.items()}
    values |= {name: values[name] * bool(options.label_base) for name in options.labels}
    records = schema.pack_many(values, np.zeros(2), np.zeros(2, np.uint8))
    choice = engine.relabel_records(0, records)
    engine.relearn(0, records, choice)
    engine.begin_pass()  # which also refits
    RecordPermuter(engine.layout).permute(records, choice)
