"""One run's relabelling: check the draws, hand the valid ones to the method, return its choices."""

import json
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.inputs import Inputs
from streamrelabel.engine.records import RecordPermuter, RecordReader, can_compile
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.methods.driver import Batch
from streamrelabel.methods.method import Method, method_named
from streamrelabel.methods.per_chain import PerChain
from streamrelabel.options import Options, parse_options
from streamrelabel.registry import METHODS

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
        _check_options(options, self.layout.method)
        self._method: Method = (PerChain if options.per_chain else method_named(self.layout.method))(
            self.layout
        )
        self._inputs = Inputs(self.layout, self._method)
        self._chains: dict[ChainId, int] = {}
        #: Names the method and the form of its state, as in ``robust/1``.
        self.state_version = f"{self.layout.method}/{self._method.version}"
        direct = can_compile(self.layout) and not self._method.classifier
        self._reader = RecordReader(self.layout) if direct else None
        self._batch = self._new_batch(1)

    def relabel(self, chunk: Chunk) -> Choice:
        """Choose the permutations of a chain's next draws, which are left as they are."""
        if self._method.awaits_logp and len(chunk.logp) and np.isnan(chunk.logp).all():
            raise InputError(_NO_LOGP)
        return self._relabel(chunk)

    def _relabel(self, chunk: Chunk, published: Choice | None = None) -> Choice:
        count, k = len(chunk.logp), self.layout.k
        choice = Choice(
            np.empty((count, k), np.int64), np.empty(count, np.float32), np.array(chunk.flags, np.uint8)
        )
        if published:
            choice.permutation[:], choice.flags[:] = published.permutation, published.flags
        chain = self._chains.setdefault(chunk.chain, len(self._chains))
        logp = np.array(chunk.logp, float)
        for start in range(0, count, self._inputs.batch_size):
            rows = slice(start, start + self._inputs.batch_size)
            flags = choice.flags[rows]
            inputs = self._inputs.read({name: array[rows] for name, array in chunk.values.items()}, flags)
            batch = Batch(*inputs, logp[rows], flags, choice.permutation[rows], choice.margin[rows])
            self._update(chain, batch, not (flags & INVALID).any(), published is not None)
        return choice

    def relabel_records(self, chain: ChainId, records: bytes) -> Choice:
        """The same as `relabel`, for draws packed by the schema, but it flags what that would refuse."""
        count, rest = divmod(len(records), self.layout.schema.record_size)
        if rest:
            raise InputError(f"{len(records)} bytes are not a whole number of this run's draws")
        if not (self._reader and 0 < count <= self._inputs.batch_size):
            return self._relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)))
        batch = self._new_batch(count) if count > 1 else self._batch
        self._update(
            self._chains.setdefault(chain, len(self._chains)), batch, self._reader.read(bytes(records), batch)
        )
        return Choice(batch.permutation.copy(), batch.margin.copy(), batch.flags.copy())

    def relearn(self, chain: ChainId, records: bytes, published: Choice) -> None:
        """Learn from draws under the permutations that were published for them, whoever chose those."""
        if not (np.sort(published.permutation) == np.arange(self.layout.k)).all():
            raise ValueError(f"a row is not a permutation of 0 to {self.layout.k - 1}")
        self._relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)), published)

    def relabel_one(self, chain: ChainId, record: bytes) -> Batch | None:
        """The short way to relabel one record. The answer lasts until the next call.

        Returns None, having learnt nothing, where the draw is invalid or the run needs the long way.
        """
        batch = self._batch
        if not self._reader or self._method.awaits_logp or not self._reader.read(record, batch):
            return None
        self._method.relabel(self._chains.setdefault(chain, len(self._chains)), batch)
        return batch

    def _new_batch(self, count: int) -> Batch:
        k = self.layout.k
        return Batch(
            features=np.empty((count, len(self.layout.feature_names), k)),
            allocations=np.empty((count, self.layout.observations), np.int16),
            probabilities=np.empty((count, 0, k)),
            logp=np.empty(count),
            flags=np.empty(count, np.uint8),
            permutation=np.empty((count, k), np.int64),
            margin=np.empty(count, np.float32),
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
        batch.permutation[:], batch.margin[:] = np.arange(self.layout.k), 0
        batch.permutation[valid] = rest.permutation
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


def _check_options(options: Options, method: str) -> None:
    for name in ("pivot", "per_chain"):
        if getattr(options, name) not in (None, False) and name not in method_named(method).takes:
            takers = " or ".join(each for each in METHODS if name in method_named(each).takes)
            raise InputError(f"method {method} does not use the option {name}: leave it out, or use {takers}")


def warm(layout: Layout | None = None) -> None:
    """Compile, or load from disk, the kernels that a run of this layout needs, or else those of any run."""
    count = 30  # enough for the methods that refit now and then
    mu = np.sin(np.arange(2.0 * count)).reshape(count, 2) + np.array([0, 5])
    values = {"mu": mu, "sd": np.ones(count), "z": np.tile([0, 1], (count, 1))}
    schema = Schema.of(values, many=True)
    records = schema.pack_many(values, np.zeros(count), np.zeros(count, np.uint8))
    given: dict[str, Any] = {"components": "mu[k]"}
    if not layout or layout.labels:
        given["labels"] = "z"
    for method in [layout.method] if layout else METHODS:
        plug_in = not method_named(method).reads_features and not (layout and layout.options.data is None)
        data = {"data": [0, 5], "mixture": {"mean": "mu"}} if plug_in or method == "stephens" else {}
        labels = {} if method_named(method).reads_features else {"labels": "z"}
        engine = Engine(schema, parse_options(given | data | labels | {"method": method})[0])
        choice = engine.relabel_records(0, records)
        RecordPermuter(engine.layout).permute(records, choice)
