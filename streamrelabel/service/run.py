"""A run in memory: its chains, its relabeller, and its life from first draw to end."""

import io
import time
from collections.abc import Callable
from typing import Self

import numpy as np

from streamrelabel.draws import INVALID, Choice
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.records import RecordPermuter
from streamrelabel.errors import ServiceError
from streamrelabel.service.chain import Chain
from streamrelabel.service.pages import make_page
from streamrelabel.service.problems import Problems, log
from streamrelabel.service.settings import Settings
from streamrelabel.store.checkpoints import UNUSABLE, Schedule, load_arrays, save_arrays
from streamrelabel.store.reader import stretches
from streamrelabel.store.tables import Checkpoint, StoredBlock, StoredRun, StoredState, join_blocks
from streamrelabel.store.writer import Store
from streamrelabel.wire.messages import Page
from streamrelabel.wire.model import whose

_REPLAY_SECONDS = 0.25


class Run:
    """Every change is queued in the store as it is made here, so a commit brings the two level."""

    def __init__(self, stored: StoredRun, store: Store, settings: Settings) -> None:
        self.stored = stored
        self.id, self.name, self.head, self.ended = stored.id, stored.name, stored.head, stored.ended
        self.engine = Engine(stored.schema, stored.options)
        self.chains: dict[str, Chain] = {}  #: by the text of their ids, as in the report
        self.announced: int | None = None
        self.stopping = False
        self.problems = Problems()
        #: Goes up whenever a new report would differ from the last.
        self.version = 1
        #: The version that the latest report describes.
        self.reported = 0
        #: The size of the page that `relabel` would return.
        self.waiting_bytes = 0
        self.touched = self._changed = time.monotonic()
        self._store, self._settings = store, settings
        self._permuter = RecordPermuter(self.engine.layout)
        self._arrived: dict[Chain, list[tuple[int, list[bytes]]]] = {}
        self._schedule = Schedule(_REPLAY_SECONDS)
        self._stalled: list[Chain] = []
        self._counted = 0

    @classmethod
    def load(cls, run_id: int, store: Store, settings: Settings) -> Self:
        """Bring a run back from its checkpoint and the blocks that came after."""
        reader = store.reader
        run = cls(reader.run(run_id), store, settings)
        state = reader.state(run_id)
        run.announced, run.stopping = state.announced, bool(state.stopping)
        run.reported = run.version if reader.final_report(run_id) else 0
        run.chains = {str(chain.id): Chain(*chain) for chain in reader.chains(run_id)[0]}
        seq = run._restore_checkpoint()
        for blocks in reader.pages(run_id, seq, run.head):
            for stretch in stretches(blocks):
                run.engine.relearn(stretch[0].chain, *join_blocks(stretch))
                chain = run.chains[str(stretch[0].chain)]
                chain.skip_to(stretch[0].start)
                chain.next = max(chain.next, stretch[-1].start + stretch[-1].draws)
        run._counted = state.counted
        if seq < run.head:
            run.checkpoint()
        return run

    def admit(self, chain: Chain, announced: int | None) -> None:
        """Add a chain, or take back one that had closed or has a new sender."""
        chain.closed = False
        self.chains[str(chain.id)] = chain
        self.announced = max(self.announced or 0, announced or 0) or None
        self._set_ended(False)
        self.save(chain)

    def receive(self, chain: Chain, index: int, records: bytes, now: float) -> None:
        """Take in draws that are new to the chain. They wait for `relabel`, at the end of the loop's turn."""
        if chain.closed or self.ended:
            self.admit(chain, None)
        arrived = self._arrived.setdefault(chain, [])
        if not arrived or index != chain.next:
            arrived.append((index, []))
        arrived[-1][1].append(records)
        chain.skip_to(index)
        chain.count(draws := len(records) // self.stored.schema.record_size, now)
        self.waiting_bytes += len(records) + 2 * draws * self.engine.layout.k
        self.touched = now

    def relabel(self, tell: Callable[[Chain, str], None]) -> Page:
        """Relabel what has arrived, queue it for the store, and return it for publishing."""
        began = time.perf_counter()
        blocks = []
        for chain, arrived in self._arrived.items():
            for start, parts in arrived:
                records = b"".join(parts)
                choice = self.engine.relabel_records(chain.id, records)
                blocks.append(StoredBlock.of(self.head, chain.id, start, records, choice))
                self._store.add_block(self.id, blocks[-1])
                self.head += len(choice.flags)
                if np.count_nonzero(choice.flags & INVALID):
                    self._explain_invalid(chain, blocks[-1], choice, tell)
        self._arrived.clear()
        self.waiting_bytes = 0
        self.version += 1
        self._schedule.work += time.perf_counter() - began
        if self._schedule.due:
            self.checkpoint()
        return make_page(self.id, self.head, self.ended, blocks, self._permuter)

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
            self.version += 1
        # A stopped run does not wait for chains that have died or have yet to start.
        given_up = [chain for chain in stalled if self.stopping and not chain.is_live(now)]
        if not all(chain.closed or chain in given_up for chain in chains):
            return False
        quiet = now - self._changed >= self._settings.end_after
        if not (self.is_complete or (quiet and (self.stopping or self.announced is None))):
            return False
        self._set_ended(True)
        self.checkpoint()
        log.info("run %r has ended, with %s draws", self.name, f"{self.head:,}")
        return True

    @property
    def is_complete(self) -> bool:
        """Whether all the announced chains have come."""
        return self.announced is not None and len(self.chains) >= self.announced

    def complain(self, text: str) -> None:
        if self.problems.add(text):
            self.version += 1
            log.warning("%s", text)

    def save(self, chain: Chain) -> None:
        self._store.save_chain(self.id, chain.as_stored())
        self.version += 1
        self.touched = self._changed = time.monotonic()

    def checkpoint(self) -> None:
        with self._schedule.saving():
            save_arrays(state := io.BytesIO(), self.engine.state())
            checkpoint = Checkpoint(self.head, self.engine.state_version, state.getvalue())
            self._store.save_checkpoint(self.id, checkpoint)
            for chain in self.chains.values():
                self._store.save_chain(self.id, chain.as_stored())
            self._counted = self.head
            self._save_state()

    def _restore_checkpoint(self) -> int:
        """Return the number of the first draw that the relabeller has still to see."""
        try:
            if (checkpoint := self._store.reader.checkpoint(self.id)) is None:
                return 0
            if checkpoint.version != self.engine.state_version:
                raise ValueError(f"it is of {checkpoint.version}, not {self.engine.state_version}")
            self.engine.restore(load_arrays(checkpoint.state))
        except (ServiceError, *UNUSABLE) as error:
            log.warning(
                "run %r: its checkpoint cannot be used (%s), so its draws are read again", self.name, error
            )
            self.engine = Engine(self.stored.schema, self.stored.options)
            return 0
        return checkpoint.seq

    def _set_ended(self, ended: bool) -> None:
        self.ended = ended
        self.version += 1
        self._save_state()

    def _save_state(self) -> None:
        self._store.save_state(self.id, StoredState(self.announced, self.stopping, self.ended, self._counted))

    def _explain_invalid(
        self, chain: Chain, block: StoredBlock, choice: Choice, tell: Callable[[Chain, str], None]
    ) -> None:
        """Speak of a chain's first such draw, then of its tenth, its hundredth and so on."""
        rows = np.flatnonzero(choice.flags & INVALID)
        before, chain.invalid = chain.invalid, chain.invalid + len(rows)
        if before and len(str(before)) == len(str(chain.invalid)):
            return
        cause = self.engine.explain(self.stored.schema.unpack(block.records).values, int(rows[0]))
        total = f" ({chain.invalid:,} such draws so far)" if chain.invalid > 1 else ""
        text = (
            f"{whose(self.name, chain.id)}: draw {block.start + rows[0]} cannot be relabelled, "
            f"as {cause}. It is kept as sent, and flagged{total}"
        )
        self.complain(text)
        tell(chain, text)
