"""A run's relabeller, with its checkpoints. Any one thread at a time may use it."""

import io
import time
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrelabel.draws import EXCLUDED, INVALID, ChainId, Choice
from streamrelabel.engine.engine import Engine, warm
from streamrelabel.errors import ServiceError
from streamrelabel.service.pages import make_page
from streamrelabel.service.problems import log
from streamrelabel.store.checkpoints import UNUSABLE, Schedule, load_arrays, save_arrays
from streamrelabel.store.reader import StoreReader, stretches
from streamrelabel.store.tables import Checkpoint, StoredBlock, StoredRun, join_blocks
from streamrelabel.wire.messages import Page
from streamrelabel.wire.packing import Packing

_REPLAY_SECONDS = 0.25
_LEAST_SECONDS = 1e-5  # Windows counts a thread's time in ticks, so it often counts none
_VALID_FLAGS = bytes(flags for flags in range(256) if not flags & INVALID)  # to test flags without NumPy


#: Successive raw draws of one chain: its id, the first one's index, and their records.
Arrival: TypeAlias = tuple[ChainId, int, bytes]


class Invalid(NamedTuple):
    """A block's draws that cannot be relabelled: the first one's index, why, and how many there are."""

    chain: ChainId
    draw: int
    cause: str
    draws: int


class Relabelled(NamedTuple):
    blocks: list[StoredBlock]
    page: Page
    invalid: list[Invalid]


class Learner:
    """None of its methods raises. Once the method has failed, draws are passed on as sent, and flagged."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self._engine = Engine(run.schema, run.options)
        self.layout, self.caution = self._engine.layout, self._engine.caution
        self.packing = Packing.of(self.layout)
        self.schedule = Schedule(_REPLAY_SECONDS)
        self.failure: str | None = None
        #: The processor's seconds that a draw has lately taken. It rises at once and falls by halves. By the
        #: wall clock, a crowded service would think its draws slow, take fewer at a time, and fall behind.
        self.pace = 0.0

    def prepare(self, folder: Path, head: int) -> None:
        """Compile the kernels, and learn the run's first `head` draws as they were published."""
        try:
            warm(self.layout)
            if head:
                with StoreReader(folder) as reader:
                    self._relearn(reader, self._restore(reader), head)
        except Exception as error:
            self._fail(error)

    def relabel(self, seq: int, arrivals: list[Arrival]) -> Relabelled:
        """Make the blocks and the page for draws that follow the run's first `seq`."""
        began = time.thread_time()
        try:
            result = self._make(seq, arrivals)
        except Exception as error:
            self._fail(error)
            result = self._make(seq, arrivals)
        self.schedule.work += (seconds := max(time.thread_time() - began, _LEAST_SECONDS))
        self.pace = max(seconds / (result.page.head - seq), self.pace / 2)
        return result

    def checkpoint(self, seq: int) -> Checkpoint | None:
        """Return all that was learnt, which must be from the run's first `seq` draws."""
        with self.schedule.saving():
            try:
                if not self.failure:
                    save_arrays(state := io.BytesIO(), self._engine.state())
                    return Checkpoint(seq, self._engine.state_version, state.getvalue())
            except Exception as error:
                self._fail(error)
        return None

    def _restore(self, reader: StoreReader) -> int:
        """Return the number of the first draw that the relabeller has still to see."""
        try:
            if (checkpoint := reader.checkpoint(self._run.id)) is None:
                return 0
            if checkpoint.version != self._engine.state_version:
                raise ValueError(f"it is of {checkpoint.version}, not {self._engine.state_version}")
            self._engine.restore(load_arrays(checkpoint.state))
        except (ServiceError, *UNUSABLE) as error:
            name = self._run.name
            log.warning(
                "run %r: its checkpoint cannot be used (%s), so its draws are read again", name, error
            )
            self._engine = Engine(self._run.schema, self._run.options)
            return 0
        return checkpoint.seq

    def _relearn(self, reader: StoreReader, seq: int, head: int) -> None:
        began = time.perf_counter()
        for blocks in reader.pages(self._run.id, seq, head, on_damage=log.warning):
            for stretch in stretches(blocks):
                self._engine.relearn(stretch[0].chain, *join_blocks(stretch))
        self.schedule.work += time.perf_counter() - began

    def _explain(self, block: StoredBlock, choice: Choice) -> Invalid:
        rows = np.flatnonzero(choice.flags & INVALID)
        cause = self._engine.explain(self._run.schema.unpack(block.records).values, int(rows[0]))
        return Invalid(block.chain, block.start + int(rows[0]), cause, len(rows))

    def _make(self, seq: int, arrivals: list[Arrival]) -> Relabelled:
        blocks, relabelled, invalid = [], [], []
        for chain, start, records in arrivals:
            if self.failure:
                choice, published = self._pass_on(records)
            else:
                choice = self._engine.relabel_records(chain, records)
                published = self.layout.apply_to_records(records, choice)
            blocks.append(block := StoredBlock.of(seq, chain, start, records, choice))
            relabelled.append(published)
            if not self.failure and block.flags.translate(None, _VALID_FLAGS):
                invalid.append(self._explain(block, choice))
            seq += block.draws
        whole = relabelled[0] if len(relabelled) == 1 else b"".join(relabelled)
        return Relabelled(blocks, make_page(self._run.id, blocks, whole), invalid)

    def _pass_on(self, records: bytes) -> tuple[Choice, bytearray]:
        flags = self._run.schema.unpack(flagged := bytearray(records)).flags
        flags |= np.uint8(EXCLUDED)
        return self.layout.identity(len(flags))._replace(flags=flags), flagged

    def _fail(self, error: Exception) -> None:
        self.failure = f"method {self.layout.method} failed ({error!r:.200})"
        log.exception("run %r: please report this failure", self._run.name)
