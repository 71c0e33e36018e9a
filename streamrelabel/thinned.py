"""An evenly thinned sample of a run's draws, in bounded memory."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from streamrelabel.draws import Array, ChainId, Chunk, Values


class Thinned:
    """One row of `width` cells for each draw, for all chains in order of arrival. Chains count from 0.

    It holds every `thinning`-th draw of each chain, `thinning` being the least power of two that fits.
    The arrays double until they reach `capacity`, and from then on are thinned in place.

    >>> sample = Thinned(width=1, capacity=4)
    >>> sample.add(chain=0, before=0, rows=np.arange(10.0)[:, None])
    >>> sample.thinning, sample.read(np.arange(1), sample.places(1)[0])
    (4, array([[0., 4., 8.]]))
    """

    def __init__(self, width: int, capacity: int, dtype: DTypeLike = float) -> None:
        self.capacity = max(1, capacity)
        self.thinning = 1
        self.size = 0
        # Readers take one column at a time, so the draws run along the last axis.
        self._table = np.empty((width, 0), dtype)
        self._chains = np.empty(0, np.uint32)
        self._serials = np.empty(0, np.int64)

    def add(self, chain: int, before: int, rows: Array) -> None:
        """Take a chain's next draws, shape (draws, width), after its first `before`."""
        self.append(chain, before, rows[self.make_room(before, len(rows))])

    def make_room(self, before: int, count: int) -> slice:
        """Thin until a chain's next `count` draws fit, after its first `before`. Return which to append."""
        while True:
            serials = range(before + -before % self.thinning, before + count, self.thinning)
            # However far it thins, each chain keeps its first draw.
            if self.size + len(serials) <= self.capacity or self._only_first_draws(serials):
                return slice(serials.start - before, count, self.thinning)
            self._thin()

    def append(self, chain: int, before: int, rows: Array) -> None:
        """Take the draws that `make_room` asked for, shape (draws, width)."""
        if self.size + len(rows) > len(self._chains):
            self._grow(self.size + len(rows))
        places = slice(self.size, self.size + len(rows))
        self._table[:, places] = rows.T
        self._chains[places] = chain
        self._serials[places] = before + -before % self.thinning + self.thinning * np.arange(len(rows))
        self.size = places.stop

    def places(self, chains: int) -> list[Array]:
        """Return where each chain's draws are, in their order."""
        owners = self._chains[: self.size]
        ends = np.cumsum(np.bincount(owners, minlength=chains))
        return np.split(np.argsort(owners, kind="stable"), ends)[:chains]

    def read(self, columns: Array, places: Array) -> Array:
        """Return a copy of some values, shape (columns, places)."""
        if 4 * len(places) < self.size:
            return self._table[np.ix_(columns, places)]
        return self._table[columns, : self.size].take(places, axis=1)

    def packed(self) -> Array:
        """Return all the draws, shape (width, draws), having given up the room for more."""
        self._table = np.ascontiguousarray(self._table[:, : self.size])
        self._chains, self._serials = self._chains[: self.size], self._serials[: self.size]
        return self._table

    def _only_first_draws(self, coming: range) -> bool:
        return not any(coming) and not self._serials[: self.size].any()

    def _thin(self) -> None:
        self.thinning *= 2
        kept = np.flatnonzero(self._serials[: self.size] % self.thinning == 0)
        for array in (*self._table, self._chains, self._serials):
            array[: len(kept)] = array[kept]
        self.size = len(kept)

    def _grow(self, needed: int) -> None:
        room = max(self.capacity, needed)
        while room // 2 >= max(needed, 1):
            room //= 2

        def enlarged(array: Array) -> Array:
            larger = np.empty((*array.shape[:-1], room), array.dtype)
            larger[..., : self.size] = array[..., : self.size]
            return larger

        self._table = enlarged(self._table)
        self._chains, self._serials = enlarged(self._chains), enlarged(self._serials)


def sample_chains(chunks: Iterable[Chunk], wanted: int, discard: int) -> list[Values]:
    """Return evenly spaced draws of every chain, at least `wanted` in all if there are so many.

    Warm-up and the first `discard` draws are used only if there is nothing else.
    """
    early, kept = WholeDraws(wanted), WholeDraws(wanted)
    for chunk in chunks:
        is_early = chunk.is_early(discard)
        kept.add(chunk, np.flatnonzero(~is_early))
        if not kept.seen:
            early.add(chunk, np.flatnonzero(is_early))
    return kept.chains() or early.chains()


class WholeDraws:
    """A thinned sample in which each draw is one record, so that its variables keep their types."""

    def __init__(self, wanted: int) -> None:
        self.seen: Counter[ChainId] = Counter()
        self._wanted = wanted
        self._numbers: dict[ChainId, int] = {}

    def add(self, chunk: Chunk, rows: Array) -> None:
        if not len(rows):
            return
        if not self.seen:
            self._fields = {name: f"f{number}" for number, name in enumerate(chunk.values)}
            self._record = np.dtype(
                [(self._fields[n], a.dtype, a.shape[1:]) for n, a in chunk.values.items()]
            )
            self._sample = Thinned(1, self._wanted, self._record)
        number, before = self._numbers.setdefault(chunk.chain, len(self._numbers)), self.seen[chunk.chain]
        self.seen[chunk.chain] += len(rows)
        self._sample.capacity = 2 * (self._wanted + len(self.seen))  # thinning leaves at least half
        rows = rows[self._sample.make_room(before, len(rows))]
        records = np.empty(len(rows), self._record)
        for name, field in self._fields.items():
            records[field] = chunk.values[name][rows]
        self._sample.append(number, before, records[:, None])

    def chains(self) -> list[Values]:
        if not self.seen:
            return []
        tables = (
            self._sample.read(np.arange(1), places)[0] for places in self._sample.places(len(self.seen))
        )
        return [{name: table[field].copy() for name, field in self._fields.items()} for table in tables]
