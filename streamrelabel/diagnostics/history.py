"""A run's summarised draws, evenly thinned once they outgrow a memory budget."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.thinned import Thinned

MOST_DRAWS = 250_000
MOST_BYTES = 512 * 2**20


class History(Thinned):
    """A thinned sample of numbers that can be saved and restored."""

    def __init__(self, width: int, most_draws: int | None = None) -> None:
        super().__init__(width, min(most_draws or MOST_DRAWS, MOST_BYTES // (8 * width + 10)))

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
