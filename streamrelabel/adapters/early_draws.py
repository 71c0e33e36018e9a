"""A run's early draws, kept until it is settled what carries the labels."""

import time
from collections import Counter

from streamrelabel.draws import ChainId, Chunk, Values
from streamrelabel.thinned import sample_chains

_FIRST_DRAWS, _FIRST_SECONDS = 20, 2.0  # the first guess waits for one or the other
_SETTLING_DRAWS = 100  # after warm-up, in every chain
_MOST_BYTES = 2**26
_ARRAY_BYTES = 200  # what an array and its entry in a dict take, beyond the values


class EarlyDraws:
    """The chunks in their order of arrival."""

    def __init__(self, discard: int) -> None:
        self.chunks: list[Chunk] = []
        self._discard = discard
        self._after_warmup: Counter[ChainId] = Counter()
        self._draws = self._bytes = 0
        self._began = 0.0

    def add(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self._began = self._began or time.monotonic()
        self._bytes += sum(array.nbytes + _ARRAY_BYTES for array in (*chunk.values.values(), chunk.logp))
        self._draws += len(chunk.logp)
        self._after_warmup[chunk.chain] += len(chunk.logp) - int(chunk.is_early(self._discard).sum())

    @property
    def is_full(self) -> bool:
        return self._bytes > _MOST_BYTES

    @property
    def allow_a_guess(self) -> bool:
        return self._draws >= _FIRST_DRAWS or time.monotonic() - self._began > _FIRST_SECONDS

    def settle(self, chains: int) -> bool:
        """Whether each of so many chains has enough draws after warm-up to show how its labels lie."""
        counts = self._after_warmup
        return len(counts) >= chains and min(counts.values(), default=0) >= _SETTLING_DRAWS

    def sample(self, wanted: int) -> list[Values]:
        """Return some of each chain's draws after warm-up, or of its warm-up while no chain is past that."""
        return sample_chains(Chunk.by_chain(self.chunks), wanted, self._discard)
