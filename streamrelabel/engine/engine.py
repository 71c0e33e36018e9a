"""One run's relabelling: check the draws, hand the valid ones to the method, return its choices."""

import json
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.choosing import build_method, unused_inputs
from streamrelabel.engine.columns import as_choice, fill_batch
from streamrelabel.engine.directions import Directions
from streamrelabel.engine.inputs import Inputs
from streamrelabel.engine.procrustes import Procrustes
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Records, Schema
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
        self._directions = Directions(self.layout) if options.angles else None
        self._procrustes = Procrustes(self.layout) if options.centred and options.rotate else None
        #: What is learnt apart from the method.
        self._references = [each for each in (self._directions, self._procrustes) if each]
        self._chains: dict[ChainId, int] = {}
        #: What the user should be warned of, if the method does not use an input that was given.
        self.caution = unused_inputs(self.layout, self._method)
        #: Names the method and the form of its state, as in ``robust/1``.
        self.state_version = f"{self.layout.method}/{self._method.version}"

    def relabel(self, chunk: Chunk) -> Choice:
        """Choose the permutations of a chain's next draws, which are left as they are."""
        if self._method.awaits_logp and len(chunk.logp) and np.isnan(chunk.logp).all():
            raise InputError(_NO_LOGP)
        return self._relabel(chunk.chain, chunk.values, chunk.logp, chunk.flags)

    def relabel_records(self, chain: ChainId, records: bytes) -> Choice:
        """The same as `relabel`, for draws packed by the schema, but it flags what that would refuse."""
        if (batch := self._inputs.read_lone(records)) is None:
            return self._relabel(chain, *self._unpack(records))
        self._method.relabel(self._chains.setdefault(chain, len(self._chains)), batch, False)
        return Choice(batch.permutation, batch.margin, batch.flags)

    def relearn(self, chain: ChainId, records: bytes, published: Choice) -> None:
        """Learn from draws under the permutations that were published for them, whoever chose those."""
        self._relabel(chain, *self._unpack(records), published)

    def _unpack(self, records: bytes) -> Records:
        if len(records) % self.layout.schema.record_size:
            raise InputError(f"{len(records)} bytes are not a whole number of this run's draws")
        return self.layout.schema.unpack(records)

    def _relabel(
        self, chain: ChainId, values: Values, logp: Array, flags: Array, published: Choice | None = None
    ) -> Choice:
        """Work through the draws a batch at a time."""
        number, step = self._chains.setdefault(chain, len(self._chains)), self._inputs.batch_size
        if len(logp) <= step:
            return self._relabel_batch(number, values, logp, flags, published)
        # Filled as they come, so that each batch can reuse the last one's memory.
        whole = Choice._make(
            None if array is None else np.empty((len(logp), *array.shape[1:]), array.dtype)
            for array in self.layout.identity(1)
        )
        for start in range(0, len(logp), step):
            rows = slice(start, start + step)
            part, known = {name: values[name][rows] for name in values}, published and published.rows(rows)
            choice = self._relabel_batch(number, part, logp[rows], flags[rows], known)
            for target, array in zip(whole, choice, strict=True):
                if target is not None:
                    target[rows] = array
        return whole

    def _relabel_batch(
        self, chain: int, values: Values, logp: Array, flags: Array, published: Choice | None
    ) -> Choice:
        layout, count = self.layout, len(logp)
        standard, found = layout.standardise(values)
        if self._procrustes:
            standard, found = self._procrustes.turned(standard, found, flags)
        flags = (published.flags if published else flags).astype(np.uint8)
        batch = Batch(
            *self._inputs.read(standard, flags),
            logp.astype(float),
            flags,
            np.empty((count, layout.columns), np.int64),
            np.empty(count, np.float32),
            np.ones((count, layout.sign_groups, layout.columns))
            if layout.options.signed
            else np.empty((count, 0)),
        )
        if published:
            fill_batch(layout, batch, published)
        self._update(chain, batch, published is not None)
        choice = as_choice(layout, batch, found)
        return self._directions.turned(values, choice) if self._directions else choice

    def _update(self, chain: int, batch: Batch, published: bool) -> None:
        """Leave the INVALID draws as they are, and give the rest to the method."""
        if self._method.awaits_logp:
            unfit = np.isnan(batch.logp) | (batch.flags & INVALID != 0)
            batch.flags[np.logical_and.accumulate(unfit)] |= INVALID
        if not np.count_nonzero(invalid := batch.flags & INVALID):
            self._method.relabel(chain, batch, published)
            return
        valid = invalid == 0
        self._method.relabel(chain, rest := batch.rows(valid), published)
        batch.permutation[:], batch.margin[:] = np.arange(self.layout.columns), 0
        batch.permutation[valid], batch.signs[valid] = rest.permutation, rest.signs
        batch.margin[valid], batch.flags[valid] = rest.margin, rest.flags

    def explain(self, values: Values, row: int) -> str:
        """Say why a draw was flagged INVALID, as in ``mu[2] is nan``."""
        draw = {name: array[row : row + 1] for name, array in values.items()}
        return self._inputs.explain(self.layout.standardise(draw)[0]) or _NO_LOGP

    def can_do_better(self) -> bool:
        """Whether an offline pass would clearly better the choices that were made so far."""
        return self._method.can_do_better()

    def begin_pass(self) -> None:
        """Fix the reference for an offline pass: what was learnt online, or else a fit to the last pass."""
        self._method.begin_pass()
        for reference in self._references:
            reference.is_learning = False

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt online, which `np.savez` can write without pickling."""
        about = json.dumps({"version": self.state_version, "chains": list(self._chains)}, default=int)
        saved = self._method.save()
        for reference in self._references:
            saved |= reference.save()
        return saved | {"about": np.frombuffer(about.encode(), np.uint8)}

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
        for reference in self._references:
            reference.restore(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.layout.schema, self.layout.options), self.state()

    __setstate__ = restore


def warm(layout: Layout) -> None:
    """Compile or load the kernels that a run needs, by relabelling draws of ones, which suit every role."""
    schema, options = layout.schema, layout.options
    engine = Engine(schema, options)
    values = {name: np.ones((2, *each.shape), each.dtype) for name, each in schema.items()}
    for name, letter in layout.label_sets.items():  # an empty component would be left out
        values[name].reshape(2, -1)[:] = (
            np.arange(schema[name].size) % layout.sets[letter] + options.label_base
        )
    for name in (name for group in layout.matched if len(group.axes) > 1 for name in group.members):
        values[name].reshape(2, -1)[:, ::2] = 0  # cells that are all alike would be left out
    if options.padded_by:
        values[options.padded_by][...] = layout.k
    records = schema.pack_many(values, np.zeros(2), np.zeros(2, np.uint8))
    choice = engine.relabel_records(0, records)
    engine.relearn(0, records, choice)
    engine.begin_pass()  # which also refits
