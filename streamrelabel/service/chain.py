"""What the service knows of one chain: where it has got to, and whether it is alive."""

import math
import time
from dataclasses import dataclass, field

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import ChainId
from streamrelabel.store.tables import StoredBlock, StoredChain

GONE_SECONDS = 4.0  # eight of a Publisher's heartbeats
_RATE_SECONDS = 3.0


@dataclass(eq=False)
class Chain:
    id: ChainId
    sender: str | None  #: who may send its draws; None for plain draws
    length: int | None = None
    closed: bool = False
    next: int = 0  #: the index after its last stored draw
    gaps: int = 0
    rejected: int = 0
    launch: str | None = None
    program: str | None = None
    whole_from: int = 0  #: the index after its latest gap

    # The rest is not stored.
    _received: int = 0
    heard: float = -math.inf
    invalid: int = 0
    last_record: bytes = b""
    _last_draw: float = field(default_factory=time.monotonic)
    _draws: int = 0
    _pace: float = 0.0  #: seconds between recent arrivals
    #: (time, draws) at two recent moments, a few seconds apart.
    _marks: tuple[tuple[float, int], ...] = ()

    def as_stored(self) -> StoredChain:
        return StoredChain._make(getattr(self, name) for name in StoredChain._fields)

    def skip_to(self, index: int) -> None:
        if index > self.next:
            self.gaps += index - self.next
            self.next = self.whole_from = index

    def advance(self, block: StoredBlock) -> None:
        self.skip_to(block.start)
        self.next = max(self.next, block.start + block.draws)

    @property
    def expected(self) -> int:
        """The index that its next draw should have."""
        return max(self.next, self._received)

    @property
    def is_behind(self) -> bool:
        """Whether some of its draws have arrived but are not yet relabelled."""
        return self._received > self.next

    def count(self, index: int, draws: int, now: float) -> None:
        """Note that draws have arrived."""
        self._received = index + draws
        self._draws += draws
        self._pace = max(now - self._last_draw, 0.9 * self._pace)
        self._last_draw = self.heard = now
        if not self._marks or now - self._marks[-1][0] > _RATE_SECONDS:
            self._marks = (*self._marks[-1:], (now, self._draws))

    def is_live(self, now: float) -> bool:
        return not self.closed and now - self.heard < GONE_SECONDS

    def state(self, now: float, stall_seconds: float) -> str:
        """Stalled means silent for far longer than is usual for this chain, or with its Publisher gone."""
        if self.closed:
            return "closed"
        if self.is_behind:
            return "sampling"
        silence = now - self._last_draw
        if self.sender and not self.is_live(now) and silence > max(GONE_SECONDS, 3 * self._pace):
            return "stalled"
        return "stalled" if silence > max(stall_seconds, 5 * self._pace) else "sampling"

    def status(self, now: float, stall_seconds: float) -> ChainStatus:
        state, rate = self.state(now, stall_seconds), None
        if state == "sampling" and self._marks and self._last_draw > self._marks[0][0]:
            rate = (self._draws - self._marks[0][1]) / (self._last_draw - self._marks[0][0])
        return ChainStatus(state, rate, self.gaps, self.rejected, self.length)  # type: ignore[arg-type]
