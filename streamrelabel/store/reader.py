"""Reading a store, whether or not a service is writing to it. Every row is checked against its checksum."""

import contextlib
import json
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

from streamrelabel.draws import DIVERGING, WARMUP, ChainId, Choice, Chunk
from streamrelabel.errors import InputError, ServiceError, did_you_mean
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.symmetry import Symmetry
from streamrelabel.options import parse_options
from streamrelabel.store import migrations
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.tables import (
    FILE_NAME,
    UNREADABLE,
    VERSION,
    Checkpoint,
    Origin,
    StoredBlock,
    StoredChain,
    StoredReport,
    StoredRun,
    StoredSender,
    StoredState,
    checksum,
    format_version,
    join_blocks,
    options_from_json,
)
from streamrelabel.wire.model import parse_schema
from streamrelabel.wire.packing import Packing

OnDamage: TypeAlias = Callable[[DamagedDraws], object] | None

PAGE_BYTES = 2**19
_PAGE_BLOCKS = 2048
_NAMED_BLOCKS = 3
_KEPT_PACKINGS = 32
_HEAD = """coalesce(
    (SELECT CAST(seq + max(count + 0, 1) AS INTEGER) FROM blocks WHERE run = id ORDER BY seq DESC LIMIT 1), 0
)"""
_BLOCKS = "FROM blocks WHERE run = ? AND seq >= ? AND seq < ? ORDER BY seq"


class Definition(NamedTuple):
    """What never changes in a run, as plain values, and its present name."""

    name: str
    variables: list[Any]
    options: dict[str, Any]
    k: int
    naming: Naming


class StoreReader:
    """Blocks are never changed, so those before a run's `head` are a consistent view at any later time.

    No transaction is held between pages: a slow reader does not stop SQLite recycling its log.
    Any one thread at a time may use a reader.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / FILE_NAME
        try:
            self._database = sqlite3.connect(
                f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30, check_same_thread=False
            )
        except sqlite3.OperationalError:
            raise ServiceError(
                f"there is no store in {folder}: give the service's folder as --store"
            ) from None
        try:
            if not (version := format_version(self._database, path)):
                raise ServiceError(f"the store in {folder} is empty")
            if version < VERSION:
                migrations.view_as_current(self._database, version)
        except ServiceError:
            self.close()
            raise
        self._may_lack_checksums = version == 1 or migrations.is_unfinished(self._database)
        self._packings: dict[int, Packing] = {}

    def names(self) -> dict[str, int]:
        return {str(name): run_id for name, run_id in self._rows("SELECT name, id FROM runs")}

    def summaries(self) -> list[dict[str, Any]]:
        """Describe each run in brief, oldest first. `draws` includes warm-up."""
        fields = ("id", "run", "began", "draws", "chains", "ended", "verdict")
        rows = self._rows(
            f"SELECT id, name, began, {_HEAD}, (SELECT count(*) FROM chains WHERE run = id), "
            "(SELECT ended FROM states WHERE run = id), (SELECT verdict FROM reports WHERE run = id) "
            "FROM runs ORDER BY (SELECT rank FROM ranks WHERE run = id), began"
        )
        return [dict(zip(fields, row, strict=True), ended=bool(row[5])) for row in rows]

    def id_of(self, name: str) -> int:
        # Not through the index of names, where damage could point to another run.
        if found := self._rows("SELECT id FROM runs NOT INDEXED WHERE name = ?", name):
            return int(found[0][0])
        raise InputError(f"there is no run {name!r}: {did_you_mean(name, self.names())}")

    def name_of(self, run_id: int) -> str:
        return str(self._of_run(run_id, "name")[0])

    def find(self, name: str) -> StoredRun:
        return self.run(self.id_of(name))

    def run(self, run_id: int) -> StoredRun:
        """A run's options say what its blocks mean, so a new symmetry needs no new version of the store."""
        name, variables, options, _, naming = self.definition(run_id)
        try:
            schema, settings = parse_schema(variables), parse_options(options)
        except InputError as error:
            raise InputError(f"run {name!r} needs a newer streamrelabel ({error}): upgrade it") from None
        return StoredRun(run_id, name, schema, *settings, naming, *self.extent(run_id))

    def packing(self, run_id: int) -> Packing:
        if run_id not in self._packings:
            if len(self._packings) >= _KEPT_PACKINGS:
                del self._packings[next(iter(self._packings))]
            run = self.run(run_id)
            self._packings[run_id] = Packing.of(Symmetry(run.schema, run.options))
        return self._packings[run_id]

    def definition(self, run_id: int) -> Definition:
        name, *row = self._of_run(run_id, "name, id, began, variables, options, k, naming, checksum")
        if not self._is_sound(row):
            raise ServiceError(f"run {name!r} is damaged in the store: its variables and options are lost")
        variables, options, k, naming = row[2:-1]
        return Definition(name, json.loads(variables), options_from_json(options), k, json.loads(naming))

    def extent(self, run_id: int) -> tuple[int, bool]:
        """Return how many draws a run has, and whether it has ended."""
        state = self.state(run_id)  # first, so that an end never comes with an earlier head
        return max(self._of_run(run_id, _HEAD)[0], state.counted), bool(state.ended)

    def state(self, run_id: int) -> StoredState:
        """A damaged state reads as that of a run that has just begun."""
        rows = self._sound_rows("states WHERE run = ?", run_id)
        return StoredState(*rows[0]) if rows else StoredState()

    def final_report(self, run_id: int) -> StoredReport | None:
        return next(map(StoredReport._make, self._sound_rows("reports WHERE run = ?", run_id)), None)

    def chains(self, run_id: int) -> tuple[list[StoredChain], bool]:
        """Return the chains whose rows are sound, and whether that is all of them."""
        rows = map(StoredChain._make, self._sound_rows("chains WHERE run = ?", run_id))
        chains = [chain._replace(closed=bool(chain.closed)) for chain in rows]
        return chains, [(len(chains),)] == self._rows("SELECT count(*) FROM chains WHERE run = ?", run_id)

    def sender(self, token: str) -> StoredSender | None:
        return next(map(StoredSender._make, self._sound_rows("senders WHERE sender = ?", token)), None)

    def origin(self, token: str) -> Origin | None:
        return next((Origin(*row[1:]) for row in self._sound_rows("origins WHERE sender = ?", token)), None)

    def whole_from(self, run_id: int) -> dict[str, int]:
        """Return the index after each chain's latest gap, by the text of its id, where that is known."""
        return {str(chain): index for chain, index in self._sound_rows("gaps WHERE run = ?", run_id)}

    def counter(self, name: str) -> int:
        return next((int(value) for (value,) in self._sound_rows("counters WHERE name = ?", name)), 0)

    def checkpoint(self, run_id: int) -> Checkpoint | None:
        """Raises ServiceError if the run has one that is damaged."""
        for row in self._rows("SELECT * FROM checkpoints WHERE run = ?", run_id):
            if not self._is_sound(row):
                raise ServiceError("it fails its checksum")
            return Checkpoint(*row[1:-1])
        return None

    def pages(
        self, run_id: int, seq: int, head: int, most_bytes: int = PAGE_BYTES, on_damage: OnDamage = None
    ) -> Iterator[list[StoredBlock]]:
        """Yield the blocks from `seq` up to `head`, a few at a time.

        Damage raises DamagedDraws. With `on_damage`, that is called instead, and the reading goes on.
        """
        while seq < head:
            if blocks := self._sound_blocks(run_id, seq, head, most_bytes):
                yield blocks
                seq = blocks[-1].end
                continue
            damage = self._damage(run_id, seq, head)
            if on_damage is None:
                raise damage
            on_damage(damage)
            seq += damage.count

    def blocks_of_chain(
        self, run_id: int, chain: ChainId, first: int, end: int, seq: int = 0
    ) -> Iterator[StoredBlock]:
        """Yield the sound blocks from `seq` on that hold any of a chain's indices from `first` to `end`."""
        query = (
            "SELECT seq FROM blocks WHERE run = ? AND seq >= ? AND CAST(chain AS TEXT) = ? "
            f"AND start + count > ? AND start < ? ORDER BY seq LIMIT {_PAGE_BLOCKS}"
        )
        while found := self._rows(query, run_id, seq, str(chain), first, end):
            for (seq,) in found:
                yield from self._sound_blocks(run_id, seq, seq + 1, 0)
            seq += 1

    def chunks(self, run: StoredRun, on_damage: OnDamage = None) -> Iterator[tuple[Chunk, Choice]]:
        """Yield the run's raw draws and their permutations, each chain's in order. See `pages` on damage."""
        for blocks in self.pages(run.id, 0, run.head, 8 * PAGE_BYTES, on_damage):
            yield from by_chain(run, blocks)

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _sound_blocks(self, run_id: int, seq: int, head: int, most_bytes: int) -> list[StoredBlock]:
        """Return successive blocks from `seq`, up to the first that is damaged or missing."""
        blocks, packing = [], self.packing(run_id)
        query = "SELECT seq, chain, start, count, records, permutation, margin, flags, transform, checksum"
        # A damaged column may be of any type.
        with (
            contextlib.suppress(*UNREADABLE, TypeError),
            contextlib.closing(self._database.cursor()) as cursor,
        ):
            # The cursor reads a row ahead, so a lone block is asked for alone.
            limit = _PAGE_BLOCKS if most_bytes else 1
            for row in cursor.execute(f"{query} {_BLOCKS} LIMIT ?", (run_id, seq, head, limit)):
                block, expected = StoredBlock._make(row[:-1]), row[-1]
                is_excused = expected is None and self._may_lack_checksums
                if block.seq != seq or not (is_excused or block.checksum(run_id) == expected):
                    break
                if packing and len(block.records) == block.draws * packing.size:
                    block = block._replace(records=packing.unpack(block.records))
                blocks.append(block)
                seq += block.draws
                if (
                    most_bytes := most_bytes
                    - len(block.records)
                    - len(block.permutation)
                    - len(block.transform)
                ) <= 0:
                    break
        return blocks or (self._sound_blocks(run_id, seq, head, 0) if limit > 1 else [])

    def _damage(self, run_id: int, seq: int, head: int) -> DamagedDraws:
        """Describe the draws from `seq` up to the next sound block."""
        name = self.name_of(run_id)
        before = self._salvage(
            "SELECT seq FROM blocks WHERE run = ? AND seq < ? ORDER BY seq DESC", run_id, seq
        )
        if any(block.end > seq for start in before for block in self._sound_blocks(run_id, start, head, 0)):
            raise InputError(f"no page starts at draw {seq:,} of run {name!r}")
        starts = [seq]
        while after := self._salvage(f"SELECT seq {_BLOCKS}", run_id, starts[-1] + 1, head):
            if not starts[-1] < after[0] < head:
                break
            if self._sound_blocks(run_id, after[0], head, 0):
                head = after[0]
                break
            starts += after
        named = filter(None, (self._name_block(run_id, start) for start in starts[:_NAMED_BLOCKS]))
        whose = "; ".join(named) + "; and more" * (len(starts) > _NAMED_BLOCKS)
        what = f"run {name!r} is damaged in the store, from its draw {seq:,} to {head - 1:,}"
        return DamagedDraws(f"{what} ({whose})" if whose else what, head - seq)

    def _name_block(self, run_id: int, seq: int) -> str | None:
        """Say whose draws a damaged block claims to hold."""
        with contextlib.suppress(ServiceError, TypeError, ValueError):
            for chain, start, count in self._rows(
                f"SELECT chain, start, count {_BLOCKS}", run_id, seq, seq + 1
            ):
                return f"chain {chain!r:.60}, draws {start:,} to {start + count - 1:,}"
        return None

    def _salvage(self, query: str, *parameters: Any) -> list[int]:
        """Return a query's first value, if it can be read and is a whole number."""
        with contextlib.suppress(ServiceError):
            return [value for (value,) in self._rows(f"{query} LIMIT 1", *parameters) if type(value) is int]
        return []

    def _is_sound(self, row: Any) -> bool:
        return self._may_lack_checksums if row[-1] is None else bool(checksum(*row[:-1]) == row[-1])

    def _sound_rows(self, source: str, key: int | str) -> list[tuple[Any, ...]]:
        """Return the undamaged rows that have a key, without the key and the checksum."""
        with contextlib.suppress(ServiceError):
            rows = self._rows(f"SELECT * FROM {source}", key)
            return [row[1:-1] for row in rows if row[0] == key and self._is_sound(row)]
        return []

    def _of_run(self, run_id: int, columns: str) -> tuple[Any, ...]:
        if found := self._rows(f"SELECT {columns} FROM runs WHERE id = ?", run_id):
            return found[0]
        raise InputError("the run has been deleted, or is in another store")

    def _rows(self, query: str, *parameters: Any) -> list[tuple[Any, ...]]:
        try:
            return self._database.execute(query, parameters).fetchall()
        except UNREADABLE as error:
            raise ServiceError(f"the store in {self.folder} cannot be read: {error}") from None


def stretches(blocks: list[StoredBlock]) -> list[list[StoredBlock]]:
    """Group successive blocks of one chain whose indices run on. The order of the draws is kept."""
    groups: list[list[StoredBlock]] = []
    for block in blocks:
        if not (groups and _continues(groups[-1][-1], block)):
            groups.append([])
        groups[-1].append(block)
    return groups


def by_chain(run: StoredRun, blocks: list[StoredBlock]) -> Iterator[tuple[Chunk, Choice]]:
    """Merge each chain's blocks, which may hold one draw each, as far as their indices run on."""
    chains: dict[ChainId, list[StoredBlock]] = {}
    for block in blocks:
        chains.setdefault(block.chain, []).append(block)
    for stretch in stretches([block for own in chains.values() for block in own]):
        records, choice = join_blocks(stretch)
        values, logp, flags = run.schema.unpack(records)
        yield Chunk(stretch[0].chain, stretch[0].start, values, logp, flags & (WARMUP | DIVERGING)), choice


def _continues(earlier: StoredBlock, block: StoredBlock) -> bool:
    return block.chain == earlier.chain and block.start == earlier.start + earlier.draws
