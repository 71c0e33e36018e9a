"""One run's relabelling: check the draws, hand the valid ones to the method, return its choices."""

import json

import numpy as np

from streamrelabel.draws import INVALID, Array, ChainId, Choice, Chunk, Values
from streamrelabel.engine.inputs import Inputs
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.methods.base import Batch
from streamrelabel.methods.registry import REGISTRY
from streamrelabel.options import Options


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
        self._inputs = Inputs(self.layout, self._method)
        self._chains: dict[ChainId, int] = {}

    def relabel(self, chunk: Chunk) -> Choice:
        """Choose the permutations of a chain's next draws, which are left as they are."""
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
            self._choose(
                Batch(chain, *inputs, logp[rows], flags, choice.permutation[rows], choice.margin[rows])
            )
        return choice

    def relabel_records(self, chain: ChainId, records: bytes) -> Choice:
        """The same as `relabel`, for draws packed by the schema."""
        return self.relabel(Chunk(chain, 0, *self.layout.schema.unpack(records)))

    def _choose(self, batch: Batch) -> None:
        invalid = batch.flags & INVALID
        if not invalid.any():
            self._method.update(batch)
            return
        batch.permutation[:], batch.margin[:] = np.arange(self.layout.k), 0
        if (valid := invalid == 0).any():
            rest = batch.rows(valid)
            self._method.update(rest)
            batch.permutation[valid] = rest.permutation
            batch.margin[valid], batch.flags[valid] = rest.margin, rest.flags

    def explain(self, values: Values, row: int) -> str:
        """Say why a draw was flagged INVALID, as in ``mu[2] is nan``."""
        return self._inputs.explain({name: array[row : row + 1] for name, array in values.items()})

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


def warm() -> None:
    """Compile, or load from disk, every kernel that `Engine` and `RecordPermuter` can need."""
    values = {"mu": np.array([[0.0, 1.0]]), "z": np.array([[0, 1]]), "p": np.eye(2)[None]}
    schema = Schema.of(values, many=True)
    for method in REGISTRY:
        engine = Engine(
            schema, Options(components=("mu[k]",), labels=("z",), probabilities="p", method=method)
        )
        engine.relabel(Chunk(0, 0, values, np.zeros(1), np.zeros(1, np.uint8)))
