"""Named arrays in memory as a source: which of their axes count chains and draws."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, Chunk, Values, sampler_columns
from streamrelabel.errors import InputError
from streamrelabel.formats.read.columns import CHAIN, ITERATION
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.schema import DTYPES, Schema

LOG_DENSITIES = ("lp", "logp", "model_logp", "lp__", "log_prob", "log_posterior")
FEW_CHAINS = 32  #: a longer axis or list is taken to count draws, unless something else shows otherwise
CHUNK_BYTES = 2**23
_LEAST_DRAWS = 10


def leading_axes(arrays: Values, *, draws_come_first: bool = False) -> tuple[int, ...]:
    """Return the shape (chains, draws), or (draws,) for one chain, with which arrays of draws begin.

    >>> [leading_axes({"a": np.empty(shape)}) for shape in [(4, 500, 3), (500, 3, 2), (100, 500)]]
    [(4, 500), (500,), (100,)]
    """
    for name in LOG_DENSITIES:
        if name in arrays and arrays[name].ndim in (1, 2):
            return arrays[name].shape[: 1 + (arrays[name].shape[-1] > 1)]
    bare = arrays.get("")
    if bare is not None and bare.ndim == 2 and len(bare) >= _LEAST_DRAWS and are_whole(bare):
        return (len(bare),)  # labels, of more observations than there are draws
    vectors = [array.shape for array in arrays.values() if array.ndim == 1 and len(array) > 1]
    shapes = [array.shape for array in arrays.values() if array.ndim > 1] or vectors
    if not shapes:
        return ()
    firsts = Counter(shape[0] for shape in shapes)
    first = max(firsts, key=lambda length: (firsts[length], length))
    own = [shape for shape in shapes if shape[0] == first]
    leading, count = Counter(shape[:2] for shape in own).most_common(1)[0]
    may_be_many = not draws_come_first and (first,) not in vectors and (count > 1 or len(own[0]) > 2)
    has_chains = first < leading[-1] and 2 * count > len(own) and (first <= FEW_CHAINS or may_be_many)
    return leading if has_chains else (first,)


def are_whole(array: Array) -> bool:
    """Whether an array's first draws hold only whole numbers and missing values."""
    if array.dtype.kind != "f":
        return array.dtype.kind in "biu"
    start = np.asarray(array[: 2**20 // max(array[:1].size, 1) + 1], float)
    return bool((start[~np.isnan(start)] == np.floor(start[~np.isnan(start)])).all())


def check_chains(origin: object, count: int) -> None:
    if count > limits.CHAINS_IN_A_RUN:
        raise InputError(
            f"{origin} has {count:,} chains, over the limit of {limits.CHAINS_IN_A_RUN:,}: save fewer of them"
        )


class ByChain(NamedTuple):
    """Arrays that begin with the same axes, and where each chain's draws lie along the first."""

    arrays: dict[str, Array]
    places: Sequence[int | slice | Array]

    @staticmethod
    def of(given: Values, leading: tuple[int, ...]) -> "ByChain":
        """Keep the arrays that begin so. Among draws of one axis, an array named chain tells the chains."""
        arrays = {name: each for name, each in given.items() if each.shape[: len(leading)] == leading != ()}
        counters = [name for name, each in arrays.items() if each.shape == leading]
        ids = next((arrays[name] for name in counters if CHAIN.fullmatch(name.lstrip("."))), None)
        for name in counters:
            if CHAIN.fullmatch(name.lstrip(".")) or ITERATION.fullmatch(name.lstrip(".")):
                del arrays[name]
        arrays = {name: each for name, each in arrays.items() if each.dtype.name in DTYPES}
        if len(leading) == 2:
            return ByChain(arrays, range(leading[0]))
        if ids is None:
            return ByChain(arrays, [slice(None)])
        _, firsts, codes = np.unique(ids.astype(str), return_index=True, return_inverse=True)
        check_chains("an array named chain", len(firsts))
        return ByChain(arrays, [np.flatnonzero(codes == code) for code in np.argsort(firsts)])

    def chains(self, origin: object) -> list[dict[str, Array]]:
        check_chains(origin, len(self.places))
        return [{name: array[place] for name, array in self.arrays.items()} for place in self.places]


class ArraySource(Source):
    """Each chain maps the same names to arrays of shape (draws, ...), and may have a log density."""

    def __init__(self, chains: Sequence[Mapping[str, Array]], origin: object, label_base: int = 0) -> None:
        check_chains(origin, len(chains))
        self._chains, self._base = chains, label_base
        first = chains[0] if chains else {}
        scalars = [name for name, array in first.items() if array.size == len(array)]
        self._logp = next((name for name in LOG_DENSITIES if name in scalars), None)
        self._diverging = next((name for name in ("diverging", "divergent__") if name in scalars), None)
        variables = {name: each for name, each in first.items() if name not in (self._logp, self._diverging)}
        if not any(array.size for array in variables.values()):
            raise InputError(
                f"{origin} has no draws: it needs arrays of shape (chain, draw, ...) or (draw, ...)"
            )
        self.schema = Schema.of(variables, many=True)
        self.chains = list(range(len(chains)))
        self.size = sum(len(chain[next(iter(variables))]) for chain in chains)

    @property
    def label_base(self) -> int:
        return self._base

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        step = max(CHUNK_BYTES // self.schema.record_size, 1)
        for number, chain in enumerate(self._chains):
            for start in range(0, len(chain[next(iter(self.schema))]), step):
                part = {name: array[start : start + step] for name, array in chain.items()}
                values = {
                    name: np.array(part[name], each.dtype, order="C") for name, each in self.schema.items()
                }
                count = len(next(iter(values.values())))
                logp = part[self._logp].ravel() if self._logp else None
                diverging = self._diverging is not None and part[self._diverging].ravel() > 0
                yield Chunk(number, start, values, *sampler_columns(count, logp, False, diverging))
                if advance:
                    advance(count)
