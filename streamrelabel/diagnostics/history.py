"""A run's summarised draws, evenly thinned once they outgrow a memory budget."""

import numpy as np

from streamrelabel.draws import Array

MOST_DRAWS = 250_000
MOST_BYTES = 512 * 2**20


class History:
    """One row of numbers for each draw, for all chains in order of arrival.

    It holds every `thinning`-th draw of each chain, `thinning` being the least power of two that fits.
    The arrays double until they reach `capacity`, and from then on are thinned in place.
    """

    def __init__(self, width: int, most_draws: int | None = None) -> None:
        self.capacity = max(1, min(most_draws or MOST_DRAWS, MOST_BYTES // (8 * width + 10)))
        self.thinning = 1
        self.size = 0
        # A report reads one column at a time, so the draws run along the last axis.
        self._table = np.empty((width, 0))
        self._chains = np.empty(0, np.uint16)
        self._serials = np.empty(0, np.int64)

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

    def state(self, name: str) -> dict[str, Array]:
        return {
            f"{name}.thinning": np.array(self.thinning),
            f"{name}.table": self._table[:, : self.size].copy(),
            f"{name}.chains": self._chains[: self.size].copy(),
            f"{name}.serials": self._serials[: self.size].copy(),
        }

    def restore(self, name: str, state: dict[str, Array]) -> None:
        if len(state[f"{name}.table"]) != len(self._table):
            raise ValueError("the saved history has other columns")
        self._table, self._chains, self._serials = (
            state[f"{name}.{part}"] for part in ("table", "chains", "serials")
        )
        self.thinning, self.size = int(state[f"{name}.thinning"]), len(self._chains)
        self._grow(self.size)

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
