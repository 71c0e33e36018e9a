"""One run's relabelling: check the draws, hand the valid ones to the method, return its choices."""

import json

import numpy as np

from streamrelabel.draws import INVALID, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.inputs import Inputs
from streamrelabel.engine.records import RecordPermuter, RecordReader, can_compile
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.methods.base import SETTLING_DRAWS, Batch
from streamrelabel.methods.registry import REGISTRY
from streamrelabel.options import Options, parse_options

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
        if self.layout.method not in REGISTRY:
            hint = did_you_mean(self.layout.method, REGISTRY)
            raise InputError(f"there is no method {self.layout.method!r}: {hint}")
        self._method = REGISTRY[self.layout.method](self.layout)
        _check_options(options, self.layout.method)
        self._inputs = Inputs(self.layout, self._method)
        self._chains: dict[ChainId, int] = {}
        direct = can_compile(self.layout) and not self._method.classifier
        self._reader = RecordReader(self.layout) if direct else None
        self._batch = self._new_batch(1)

    def relabel(self, chunk: Chunk) -> Choice:
        """Choose the permutations of a chain's next draws, which are left as they are."""
        if self._method.awaits_logp and len(chunk.logp) and np.isnan(chunk.logp).all():
            raise InputError(_NO_LOGP)
        return self._relabel(chunk)

    def _relabel(self, chunk: Chunk) -> Choice:
        count = len(chunk.logp)
        choice = Choice(
            np.empty((count, self.layout.k), np.int64),
            np.empty(count, np.float32),
            np.array(chunk.flags, np.uint8),
        )
        chain = self._chains.setdefault(chunk.chain, len(self._chains))
        logp = np.array(chunk.logp, float)
        for start in range(0, count, self._inputs.batch_size):
            rows = slice(start, start + self._inputs.batch_size)
            flags = choice.flags[rows]
            inputs = self._inputs.read({name: array[rows] for name, array in chunk.values.items()}, flags)
            batch = Batch(chain, *inputs, logp[rows], flags, choice.permutation[rows], choice.margin[rows])
            self._update(batch, all_valid=not (flags & INVALID).any())
        return choice

    def relabel_records(self, chain: ChainId, records: bytes) -> Choice:
        """The same as `relabel`, for draws packed by the schema, but it flags what that would refuse."""
        count, rest = divmod(len(records), self.layout.schema.record_size)
        if rest:
            raise InputError(f"{len(records)} bytes are not a whole number of this run's draws")
        if not (self._reader and 0 < count <= self._inputs.batch_size):
            return self._relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)))
        batch = self._new_batch(count) if count > 1 else self._batch
        batch.chain = self._chains.setdefault(chain, len(self._chains))
        self._update(batch, self._reader.read(bytes(records), batch))
        return Choice(batch.permutation.copy(), batch.margin.copy(), batch.flags.copy())

    def relabel_one(self, chain: ChainId, record: bytes) -> Batch | None:
        """The short way to relabel one record. The answer lasts until the next call.

        Returns None, having learnt nothing, where the draw is invalid or the run needs the long way.
        """
        batch = self._batch
        if not self._reader or self._method.awaits_logp or not self._reader.read(record, batch):
            return None
        batch.chain = self._chains.setdefault(chain, len(self._chains))
        self._method.update(batch)
        return batch

    def _new_batch(self, count: int) -> Batch:
        k = self.layout.k
        return Batch(
            chain=0,
            features=np.empty((count, len(self.layout.feature_names), k)),
            allocations=np.empty((count, self.layout.observations), np.int16),
            probabilities=np.empty((count, 0, k)),
            logp=np.empty(count),
            flags=np.empty(count, np.uint8),
            permutation=np.empty((count, k), np.int64),
            margin=np.empty(count, np.float32),
        )

    def _update(self, batch: Batch, all_valid: bool) -> None:
        """Leave the INVALID draws as they are, and give the rest to the method."""
        if self._method.awaits_logp:
            unfit = np.isnan(batch.logp) | (batch.flags & INVALID != 0)
            batch.flags[np.logical_and.accumulate(unfit)] |= INVALID
        elif all_valid:
            self._method.update(batch)
            return
        batch.permutation[:], batch.margin[:] = np.arange(self.layout.k), 0
        if (valid := batch.flags & INVALID == 0).any():
            rest = batch.rows(valid)
            self._method.update(rest)
            batch.permutation[valid] = rest.permutation
            batch.margin[valid], batch.flags[valid] = rest.margin, rest.flags

    def explain(self, values: Values, row: int) -> str:
        """Say why a draw was flagged INVALID, as in ``mu[2] is nan``."""
        draw = {name: array[row : row + 1] for name, array in values.items()}
        return self._inputs.explain(draw) or _NO_LOGP

    def begin_pass(self) -> None:
        """Fix the reference for an offline pass, as `Method.begin_pass` describes."""
        self._method.begin_pass()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt, which `np.savez` can write without pickling."""
        state = {f"method.{name}": np.array(array) for name, array in self._method.state().items()}
        chains = json.dumps(list(self._chains), default=int).encode()
        return state | {"chains": np.array(list(chains), np.uint8)}

    def restore(self, state: Values) -> None:
        """Carry on, in a newly built engine with the same schema and options, where `state` was taken."""
        self._chains = {chain: number for number, chain in enumerate(json.loads(state["chains"].tobytes()))}
        names = (name for name in state if name.startswith("method."))
        self._method.restore(
            {name.removeprefix("method."): np.array(state[name], order="C") for name in names}
        )


def _check_options(options: Options, method: str) -> None:
    for name, given in (("pivot", options.pivot is not None), ("per_chain", options.per_chain)):
        if given and name not in REGISTRY[method].takes:
            takers = " or ".join(each for each, kind in REGISTRY.items() if name in kind.takes)
            raise InputError(f"method {method} does not use the option {name}: leave it out, or use {takers}")


def warm() -> None:
    """Compile, or load from disk, every kernel that `Engine` and `RecordPermuter` can need."""
    count = SETTLING_DRAWS + 1  # enough for the methods that refit now and then
    mu = np.sin(np.arange(2.0 * count)).reshape(count, 2) + np.array([0, 5])
    values = {"mu": mu, "sd": np.ones(count), "z": np.tile([0, 1], (count, 1))}
    schema = Schema.of(values, many=True)
    chunk = Chunk(0, 0, values, np.zeros(count), np.zeros(count, np.uint8))
    records = schema.pack_many(*chunk[2:])
    given = {"components": "mu[k]", "labels": "z", "match": "mu", "data": [0, 5], "mixture": {"mean": "mu"}}
    for method in REGISTRY:
        engine = Engine(schema, parse_options(given | {"method": method})[0])
        engine.relabel(chunk)
        choice = engine.relabel_records(0, records)
    RecordPermuter(engine.layout).permute(records, choice)
