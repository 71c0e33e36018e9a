"""A run's relabeller, with its checkpoints. Any one thread at a time may use it."""

import io
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import EXCLUDED, INVALID, ChainId, Choice
from streamrelabel.engine.engine import Engine, warm
from streamrelabel.engine.records import RecordPermuter
from streamrelabel.errors import ServiceError
from streamrelabel.service.pages import make_page
from streamrelabel.service.problems import log
from streamrelabel.store.checkpoints import UNUSABLE, Schedule, load_arrays, save_arrays
from streamrelabel.store.reader import StoreReader, stretches
from streamrelabel.store.tables import Checkpoint, StoredBlock, StoredRun, join_blocks
from streamrelabel.wire.messages import Page

_REPLAY_SECONDS = 0.25


class Arrival(NamedTuple):
    """Successive raw draws of one chain."""

    chain: ChainId
    start: int
    records: bytes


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
        self.layout = self._engine.layout
        self._permuter = RecordPermuter(self.layout)
        self.schedule = Schedule(_REPLAY_SECONDS)
        self.failure: str | None = None
        #: The seconds that a draw has lately taken. It rises at once and falls by halves.
        self.pace = 0.0

    def prepare(self, folder: Path, head: int) -> None:
        """Compile the kernels, and learn the run's first `head` draws as they were published."""
        with self._containing_failure():
            warm(self.layout)
            if head:
                with StoreReader(folder) as reader:
                    self._relearn(reader, self._restore(reader), head)

    def relabel(self, seq: int, arrivals: list[Arrival]) -> Relabelled:
        """Make the blocks and the page for draws that follow the run's first `seq`."""
        began = time.perf_counter()
        if not self.failure:
            with self._containing_failure():
                blocks: list[StoredBlock] = []
                invalid = []
                for chain, start, records in arrivals:
                    choice = self._engine.relabel_records(chain, records)
                    blocks.append(
                        StoredBlock.of(blocks[-1].end if blocks else seq, chain, start, records, choice)
                    )
                    if np.count_nonzero(choice.flags & INVALID):
                        invalid.append(self._explain(blocks[-1], choice))
                page = make_page(self._run.id, blocks, self._permuter.permute)
                self.schedule.work += (seconds := time.perf_counter() - began)
                self.pace = max(seconds / (blocks[-1].end - seq), self.pace / 2)
                return Relabelled(blocks, page, invalid)
        return self._pass_on(seq, arrivals)

    def checkpoint(self, seq: int) -> Checkpoint | None:
        """Return all that was learnt, which must be from the run's first `seq` draws."""
        with self.schedule.saving(), self._containing_failure():
            if not self.failure:
                save_arrays(state := io.BytesIO(), self._engine.state())
                return Checkpoint(seq, self._engine.state_version, state.getvalue())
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

    def _pass_on(self, seq: int, arrivals: list[Arrival]) -> Relabelled:
        blocks, self.pace = [], self.pace / 2
        for chain, start, records in arrivals:
            flags = self._run.schema.unpack(records).flags | np.uint8(EXCLUDED)
            choice = self.layout.identity(len(flags))._replace(flags=flags)
            blocks.append(StoredBlock.of(seq, chain, start, records, choice))
            seq = blocks[-1].end
        return Relabelled(blocks, make_page(self._run.id, blocks, self._only_flag), [])

    def _only_flag(self, records: bytes, choice: Choice) -> bytearray:
        self._run.schema.unpack(flagged := bytearray(records)).flags[:] = choice.flags
        return flagged

    @contextmanager
    def _containing_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.failure = f"method {self.layout.method} failed ({error!r:.200})"
            log.exception("run %r: please report this failure", self._run.name)
