"""The summarised draws of a run, evenly thinned once they outgrow the memory budget."""

import numpy as np
from numba import njit

from streamrelabel.diagnostics.scalars import Sources
from streamrelabel.draws import Array

MOST_DRAWS = 250_000
MOST_BYTES = 512 * 2**20


class History:
    """Raw rows and their permutations, for all chains in order of arrival.

    It holds every `thinning`-th draw of each chain, `thinning` being the least power of two that fits.
    The arrays double until they reach `capacity`, and from then on are thinned in place.
    """

    def __init__(self, width: int, k: int) -> None:
        self.capacity = max(1, min(MOST_DRAWS, MOST_BYTES // (8 * width + 2 * k + 10)))
        self.thinning = 1
        self.size = 0
        # A report reads one scalar at a time, so the draws run along the last axis.
        self._table = np.empty((width, 0))
        self._permutations = np.empty((0, k), np.int16)
        self._chains = np.empty(0, np.uint16)
        self._serials = np.empty(0, np.int64)

    @property
    def permutations(self) -> Array:
        return self._permutations[: self.size]

    def append(self, chain: int, before: int, rows: Array, permutation: Array) -> None:
        """Take rows of shape (draws, width) from a chain that has already given `before` of them."""
        while True:
            serials = range(before + -before % self.thinning, before + len(rows), self.thinning)
            # However far it thins, each chain keeps its first draw.
            if self.size + len(serials) <= self.capacity or self._only_first_draws(serials):
                break
            self._thin()
        if not serials:
            return
        if self.size + len(serials) > len(self._chains):
            self._grow(self.size + len(serials))
        chosen = slice(serials.start - before, None, self.thinning)
        places = slice(self.size, self.size + len(serials))
        self._table[:, places] = rows[chosen].T
        self._permutations[places] = permutation[chosen]
        self._chains[places] = chain
        self._serials[places] = np.arange(serials.start, serials.stop, serials.step)
        self.size = places.stop

    def places(self, chains: int) -> list[Array]:
        """Return where each chain's draws are, in their order."""
        owners = self._chains[: self.size]
        ends = np.cumsum(np.bincount(owners, minlength=chains))
        return np.split(np.argsort(owners, kind="stable"), ends[:-1])

    def raw(self, sources: Sources, scalars: Array, places: Array) -> Array:
        """Return values as they were sent, shape (scalars, places)."""
        return self._table[sources.raw[scalars]].take(places, axis=1)

    def relabelled(self, sources: Sources, scalars: Array, places: Array) -> Array:
        """Return values as they were published, shape (scalars, places)."""
        series = np.empty((len(scalars), len(places)))
        _gather(self._table, self._permutations, sources, scalars, places, series)
        return series

    def state(self) -> dict[str, Array]:
        return {
            "thinning": np.array(self.thinning),
            "table": self._table[:, : self.size].copy(),
            "permutations": self.permutations.copy(),
            "chains": self._chains[: self.size].copy(),
            "serials": self._serials[: self.size].copy(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.thinning, self.size = int(state["thinning"]), len(state["chains"])
        self._table, self._permutations = state["table"], state["permutations"]
        self._chains, self._serials = state["chains"], state["serials"]
        self._grow(self.size)

    def _only_first_draws(self, coming: range) -> bool:
        return not any(coming) and not self._serials[: self.size].any()

    def _thin(self) -> None:
        self.thinning *= 2
        kept = np.flatnonzero(self._serials[: self.size] % self.thinning == 0)
        for array in (*self._table, self._permutations, self._chains, self._serials):
            array[: len(kept)] = array[kept]
        self.size = len(kept)

    def _grow(self, needed: int) -> None:
        room = max(self.capacity, needed)
        while room // 2 >= max(needed, 1):
            room //= 2

        def enlarged(array: Array, shape: tuple[int, ...], used: tuple[slice, ...]) -> Array:
            larger = np.empty(shape, array.dtype)
            larger[used] = array[used]
            return larger

        used = slice(self.size)
        self._table = enlarged(self._table, (len(self._table), room), (slice(None), used))
        self._permutations = enlarged(self._permutations, (room, self._permutations.shape[1]), (used,))
        self._chains = enlarged(self._chains, (room,), (used,))
        self._serials = enlarged(self._serials, (room,), (used,))


@njit(cache=True, nogil=True)
def _gather(
    table: Array, permutations: Array, sources: Sources, scalars: Array, places: Array, series: Array
) -> None:
    _, base, labels, strides = sources
    for row, scalar in enumerate(scalars):
        for draw, place in enumerate(places):
            column = base[scalar]
            for axis in range(labels.shape[1]):
                column += permutations[place, labels[scalar, axis]] * strides[scalar, axis]
            series[row, draw] = table[column, place]
