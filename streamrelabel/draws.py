"""Draws as they move through the product, and as users receive them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamrelabel.errors import InputError

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Mapping[str, Array]
ChainId: TypeAlias = int | str

# The bits of a draw's flags. The sampler sets the first two, the relabeller the rest.
WARMUP = 1
DIVERGING = 2
PROVISIONAL = 4
INVALID = 8  # a matched value is not finite, or a label is out of range
EXCLUDED = 16  # the method found no permutation
FLAGGED = INVALID | EXCLUDED

# The names of a transform's parts.
SIGN, ROTATION, SCALE, ORIGIN, TURNS = "sign", "rotation", "scale", "origin", "turns"
ABSENT, PADDING, REPLACED = "absent", "padding", "replaced"
_PERMUTATION = "permutation_"


def permutation_part(letter: str) -> str:
    return _PERMUTATION + letter


class Chunk(NamedTuple):
    """Successive raw draws of one chain. Every array has a leading draw axis."""

    chain: ChainId
    start: int  #: the first draw's index in its chain, from 0 and counting warm-up
    values: Values
    logp: Array  #: float64, NaN where the sampler gave none
    flags: Array  #: uint8: WARMUP and DIVERGING

    @staticmethod
    def join(chunks: Sequence["Chunk"]) -> "Chunk":
        """Return a chain's successive chunks as one, in new arrays."""
        first = chunks[0]
        values = {name: np.concatenate([chunk.values[name] for chunk in chunks]) for name in first.values}
        logp, flags = np.concatenate([c.logp for c in chunks]), np.concatenate([c.flags for c in chunks])
        return Chunk(first.chain, first.start, values, logp, flags)

    @staticmethod
    def by_chain(chunks: Iterable["Chunk"]) -> list["Chunk"]:
        """Return one chunk for each chain, in the order in which the chains first appear."""
        chains: dict[ChainId, list[Chunk]] = {}
        for chunk in chunks:
            chains.setdefault(chunk.chain, []).append(chunk)
        return [Chunk.join(own) for own in chains.values()]

    def is_early(self, discard: int) -> Array:
        """Mark the draws that summaries leave out: warm-up, and the chain's first `discard`."""
        return (self.flags & WARMUP != 0) | (self.start + np.arange(len(self.flags)) < discard)


class Choice(NamedTuple):
    """What the relabeller made of some draws. A flagged draw has the identity."""

    permutation: Array  #: integers (draws, K), with ``relabelled[j] == raw[permutation[j]]``
    margin: Array  #: float32 (draws,)
    flags: Array  #: uint8 (draws,): the sampler's bits and the relabeller's
    #: float64 (draws, size), where a run does more to a draw than one permutation. Its layout reads it.
    transform: Array | None = None

    def rows(self, which: slice | Array) -> "Choice":
        return Choice._make(None if array is None else array[which] for array in self)

    @staticmethod
    def join(choices: Iterable["Choice"]) -> "Choice":
        columns = zip(*choices, strict=True)
        return Choice._make(None if each[0] is None else np.concatenate(each) for each in columns)


#: Chunks, each with what the relabeller made of it.
Pairs: TypeAlias = Iterable[tuple[Chunk, Choice]]


class _Transformed:
    """What a draw, or a block of them, tells of its model's other symmetries."""

    __slots__ = ()
    permutation: Array
    _parts: Mapping[str, Array]

    @property
    def permutations(self) -> dict[str, Array]:
        """Each label set's permutation, by its letter."""
        others = {name: part for name, part in self._parts.items() if name.startswith(_PERMUTATION)}
        return {"k": self.permutation} | {
            name.removeprefix(_PERMUTATION): part for name, part in others.items()
        }

    @property
    def signs(self) -> Array | None:
        """With `signed`: what each component was multiplied by, after the permutation. A row a group."""
        return self._parts.get(SIGN)

    @property
    def rotation(self) -> Array | None:
        """With `rotate`: the matrix R that turned the loadings L into L R, before the permutation."""
        return self._parts.get(ROTATION)

    @property
    def transform(self) -> dict[str, Array]:
        """All that was done apart from `permutation`, by name. docs/models.md lists the parts."""
        return dict(self._parts)


@dataclass(slots=True, eq=False)
class Draw(_Transformed):
    """One relabelled draw: ``values[name][j]`` is the sampler's component ``permutation[j]``.

    ``index`` counts the chain's draws from 0, warm-up included. ``logp`` is NaN if none was sent.
    ``margin`` says how clearly the permutation won, from 0 (a tie) to 1.
    """

    chain: ChainId
    index: int
    values: dict[str, Array]
    permutation: Array
    logp: float
    margin: float
    _flags: int
    _parts: Mapping[str, Array] = field(default_factory=dict, repr=False)

    @property
    def warmup(self) -> bool:
        return bool(self._flags & WARMUP)

    @property
    def diverging(self) -> bool:
        return bool(self._flags & DIVERGING)

    @property
    def provisional(self) -> bool:
        """The draw came before the reference had settled."""
        return bool(self._flags & PROVISIONAL)

    @property
    def flagged(self) -> bool:
        """The draw could not be relabelled. It is as the sampler sent it, and summaries leave it out."""
        return bool(self._flags & FLAGGED)


@dataclass(slots=True, eq=False)
class Block(_Transformed):
    """Successive draws of one chain. It has Draw's attributes, each with a leading draw axis."""

    chain: ChainId
    _start: int
    values: dict[str, Array]
    permutation: Array
    logp: Array
    margin: Array
    _flags: Array
    _parts: Mapping[str, Array] = field(default_factory=dict, repr=False)

    @property
    def index(self) -> Array:
        return np.arange(self._start, self._start + len(self))

    @property
    def warmup(self) -> Array:
        return (self._flags & WARMUP) != 0

    @property
    def diverging(self) -> Array:
        return (self._flags & DIVERGING) != 0

    @property
    def provisional(self) -> Array:
        return (self._flags & PROVISIONAL) != 0

    @property
    def flagged(self) -> Array:
        return (self._flags & FLAGGED) != 0

    def _pair(self, layout: Any) -> tuple[Chunk, Choice]:
        """Return the relabelled values, and the choice that made them."""
        choice = Choice(self.permutation, self.margin, self._flags, layout.transform_of(self._parts))
        return Chunk(self.chain, self._start, self.values, self.logp, self._flags), choice

    def __len__(self) -> int:
        return len(self.permutation)

    def __iter__(self) -> Iterator[Draw]:
        names = list(self.values)
        rows = zip(
            range(self._start, self._start + len(self)),
            zip(*self.values.values(), strict=True),
            self.permutation,
            self.logp.tolist(),
            self.margin.tolist(),
            self._flags.tolist(),
            strict=True,
        )
        for index, row, permutation, logp, margin, flags in rows:
            parts = self._parts and {name: part[index - self._start] for name, part in self._parts.items()}
            # No strict=: the keyword alone would add a fifth to the cost of this loop.
            values = dict(zip(names, row))  # noqa: B905
            yield Draw(self.chain, index, values, permutation, logp, margin, flags, parts)


def sampler_columns(count: int, logp: Any, warmup: Any, diverging: Any) -> tuple[Array, Array]:
    """Return logp and flags for a block, given one value for all its draws or one for each."""

    def column(name: str, given: Any, dtype: type) -> Array:
        try:
            filled: Array = np.empty(count, dtype)
            filled[:] = given
        except (TypeError, ValueError):
            raise InputError(f"{name} must be one value, or one for each of the {count} draws") from None
        return filled

    flags = column("warmup", warmup, bool) * np.uint8(WARMUP)
    flags |= column("diverging", diverging, bool) * np.uint8(DIVERGING)
    return column("logp", np.nan if logp is None else logp, float), flags
