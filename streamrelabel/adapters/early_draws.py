"""A run's early draws, kept until it is settled what carries the labels."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values

_FIRST_DRAWS, _FIRST_SECONDS = 20, 2.0  # the first guess waits for one or the other
_SETTLING_DRAWS = 100  # after warm-up, in every chain
_MOST_BYTES = 2**26
_ARRAY_BYTES = 200  # what an array and its entry in a dict take, beyond the values


class Draws(NamedTuple):
    """The arguments of `Publisher.send_many`."""

    values: Mapping[str, Array]
    logp: Array
    warmup: bool
    diverging: Any


class EarlyDraws:
    """Copies of the draws in their order of arrival, each with its chain."""

    def __init__(self, discard: int) -> None:
        self.arrivals: list[tuple[int, Draws]] = []
        self._discard = discard
        self._all: Counter[int] = Counter()
        self._after_warmup: Counter[int] = Counter()
        self._bytes = 0
        self._began = 0.0

    def add(self, chain: int, draws: Draws) -> None:
        values = {name: np.array(array) for name, array in draws.values.items()}
        self.arrivals.append(
            (chain, Draws(values, draws.logp.copy(), draws.warmup, np.array(draws.diverging)))
        )
        self._began = self._began or time.monotonic()
        self._bytes += sum(array.nbytes + _ARRAY_BYTES for array in (*values.values(), draws.logp))
        self._all[chain] += len(draws.logp)
        if not draws.warmup:
            self._after_warmup[chain] += min(len(draws.logp), max(self._all[chain] - self._discard, 0))

    @property
    def is_full(self) -> bool:
        return self._bytes > _MOST_BYTES

    @property
    def allow_a_guess(self) -> bool:
        return self._all.total() >= _FIRST_DRAWS or time.monotonic() - self._began > _FIRST_SECONDS

    def settle(self, chains: int) -> bool:
        """Whether each of so many chains has enough draws after warm-up to show how its labels lie."""
        counts = self._after_warmup
        return len(counts) >= chains and min(counts.values(), default=0) >= _SETTLING_DRAWS

    def by_chain(self) -> list[Values]:
        """Return each chain's draws after warm-up, or its warm-up while no chain is past that."""
        chains: list[Values] = []
        for chain, count in sorted((+self._after_warmup or self._all).items()):
            parts = [draws.values for own, draws in self.arrivals if own == chain]
            chains.append(
                {name: np.concatenate([part[name] for part in parts])[-count:] for name in parts[0]}
            )
        return chains
