"""A run in memory: its chains, the draws that wait to be relabelled, and its life from first draw to end."""

import time
from collections import deque
from typing import Self

from streamrelabel.service.chain import Chain
from streamrelabel.service.learner import Arrival, Learner
from streamrelabel.service.problems import Problems, log
from streamrelabel.service.settings import Settings
from streamrelabel.store.tables import Checkpoint, StoredBlock, StoredRun, StoredState
from streamrelabel.store.writer import Store

PAGE_BYTES = 2**20
_WAITING_BYTES = 2**26
# Loading a run reads the blocks since its chains were last saved. A block costs as much as this many bytes.
_UNCOUNTED_BYTES, _BLOCK_BYTES = 2**24, 4096


class Run:
    """Every change is queued in the store as it is made here, so a commit saves the run as it stands."""

    def __init__(self, stored: StoredRun, store: Store, settings: Settings) -> None:
        self.stored = stored
        self.id, self.name, self.head, self.ended = stored.id, stored.name, stored.head, stored.ended
        self.learner = Learner(stored)
        self.chains: dict[str, Chain] = {}  #: by the text of their ids, as in the report
        self.announced: int | None = None
        self.stopping = False
        #: Why its method has stopped relabelling.
        self.failure: str | None = None
        self.problems = Problems()
        #: Counts whatever changes a report, other than new draws.
        self.events = 1
        #: The version that the latest report describes.
        self.reported = 0
        #: Whether its learner has been prepared, and whether a worker is using that.
        self.is_ready = self.is_busy = False
        self.waiting_draws = 0
        self.loaded = self.touched = self.grew = self._changed = time.monotonic()
        self._store, self._settings = store, settings
        self._record_size = stored.schema.record_size
        layout = self.learner.layout
        self._page_draws = max(
            1, PAGE_BYTES // (self._record_size + 2 * layout.k + 8 * layout.transform_size)
        )
        self._waiting: dict[Chain, deque[tuple[int, bytes]]] = {}
        self._stalled: list[Chain] = []
        self._counted = self._uncounted_bytes = 0

    @classmethod
    def load(cls, run_id: int, store: Store, settings: Settings) -> Self:
        """Bring back a run and its chains. Its learner is left to be prepared when draws come."""
        reader = store.reader
        run, state = cls(reader.run(run_id), store, settings), reader.state(run_id)
        run.announced, run.stopping, run.failure = state.announced, bool(state.stopping), state.failure
        run.reported = run.version if reader.final_report(run_id) else 0
        chains, are_sound = reader.chains(run_id)
        known = reader.whole_from(run_id)
        for chain in chains:  # an earlier release did not record where the gaps are
            whole_from = known.get(str(chain.id), chain.next if chain.gaps else 0)
            run.chains[str(chain.id)] = Chain(*chain, whole_from)
        if not are_sound:
            run.complain(f"run {run.name!r}: a chain's record is damaged, so it is rebuilt from the draws")
        run._counted = state.counted if are_sound else 0
        for blocks in reader.pages(run_id, run._counted, run.head, on_damage=run.complain):
            for block in blocks:
                run.chains.setdefault(str(block.chain), Chain(block.chain, None)).advance(block)
        if run._counted < run.head:
            run.save_chains()
        return run

    def admit(self, chain: Chain, announced: int | None) -> None:
        """Add a chain, or take back one that had closed or has a new sender."""
        chain.closed = False
        self.chains[str(chain.id)] = chain
        self.announced = max(self.announced or 0, announced or 0) or None
        self._set_ended(False)
        self.save(chain)

    def receive(self, chain: Chain, index: int, records: bytes, now: float) -> None:
        """Take in draws that are new to the chain. They wait for `take`."""
        if chain.closed or self.ended:
            self.admit(chain, None)
        if chain not in self._waiting:
            self._waiting[chain] = deque()
        self._waiting[chain].append((index, records))
        chain.count(index, draws := len(records) // self._record_size, now)
        self.waiting_draws += draws
        self.touched = self.grew = now

    def take(self, most: int) -> list[Arrival]:
        """Return up to `most` of the waiting draws, and no more than fit a page. The chains take turns."""
        room, size, arrivals = min(most, self.next_page), self._record_size, []
        while room and self._waiting:
            waiting = self._waiting.pop(chain := next(iter(self._waiting)))
            start = end = waiting[0][0]
            parts = []
            while room and waiting and waiting[0][0] == end:
                records = waiting.popleft()[1]
                if len(records) > room * size:
                    waiting.appendleft((end + room, records[room * size :]))
                    records = records[: room * size]
                parts.append(records)
                end, room = end + len(records) // size, room - len(records) // size
            if waiting:
                self._waiting[chain] = waiting
            arrivals.append((chain.id, start, parts[0] if len(parts) == 1 else b"".join(parts)))
            self.waiting_draws -= end - start
        return arrivals

    def add(self, block: StoredBlock) -> Chain:
        """Queue relabelled draws for the store, and return their chain."""
        self._store.add_block(self.id, block, self.learner.packing)
        (chain := self.chains[str(block.chain)]).advance(block)
        self.head = block.end
        self._uncounted_bytes += len(block.records) + _BLOCK_BYTES
        if self._uncounted_bytes > _UNCOUNTED_BYTES:
            self.save_chains()
        return chain

    @property
    def version(self) -> int:
        """Goes up whenever a new report would differ from the last."""
        return self.events + self.head

    @property
    def next_page(self) -> int:
        """How many of the waiting draws fit a page."""
        return min(self.waiting_draws, self._page_draws)

    @property
    def is_full(self) -> bool:
        """Whether so many draws wait that no more should be taken in."""
        return self.waiting_draws * self._record_size > _WAITING_BYTES

    @property
    def is_idle(self) -> bool:
        return not (self.is_busy or self.waiting_draws)

    @property
    def is_complete(self) -> bool:
        """Whether all the announced chains have come."""
        return self.announced is not None and len(self.chains) >= self.announced

    def close(self, chain: Chain) -> None:
        if not chain.closed:
            chain.closed = True
            self.save(chain)

    def stop(self) -> None:
        if not (self.stopping or self.ended):
            self.stopping = True
            self._set_ended(False)
            log.info("run %r: its chains are asked to stop", self.name)

    def review(self, now: float) -> bool:
        """Notice stalled chains and the run's end. Return whether it has just ended."""
        if self.ended:
            return False
        chains = self.chains.values()
        stalled = [chain for chain in chains if chain.state(now, self._settings.stall_after) == "stalled"]
        if stalled != self._stalled:
            self._stalled = stalled
            self.events += 1
        # A stopped run does not wait for chains that have died or have yet to start.
        given_up = {chain for chain in stalled if self.stopping and not chain.is_live(now)}
        if not all((chain.closed or chain in given_up) and not chain.is_behind for chain in chains):
            return False
        quiet = now - self._changed >= self._settings.end_after
        if not (self.is_complete or (quiet and (self.stopping or self.announced is None))):
            return False
        self._set_ended(True)
        self.save_chains()
        log.info("run %r has ended, with %s draws", self.name, f"{self.head:,}")
        return True

    def complain(self, problem: object) -> None:
        if self.problems.add(str(problem)):
            self.events += 1
            log.warning("%s", problem)

    def set_failure(self, failure: str | None) -> None:
        self.failure = failure
        self._set_ended(self.ended)

    def save(self, chain: Chain) -> None:
        self._store.save_chain(self.id, chain.as_stored(), chain.whole_from)
        self.events += 1
        self.touched = self._changed = time.monotonic()

    def save_chains(self) -> None:
        for chain in self.chains.values():
            self._store.save_chain(self.id, chain.as_stored(), chain.whole_from)
        self._counted, self._uncounted_bytes = self.head, 0
        self._save_state()

    def save_checkpoint(self, checkpoint: Checkpoint | None) -> None:
        if checkpoint:
            self._store.save_checkpoint(self.id, checkpoint)

    def _set_ended(self, ended: bool) -> None:
        self.ended = ended
        self.events += 1
        self._save_state()

    def _save_state(self) -> None:
        state = StoredState(self.announced, self.stopping, self.ended, self._counted, self.failure)
        self._store.save_state(self.id, state)
