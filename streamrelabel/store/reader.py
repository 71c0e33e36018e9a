"""Reading a store, whether or not a service is writing to it."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from streamrelabel.draws import DIVERGING, WARMUP, ChainId, Choice, Chunk
from streamrelabel.errors import InputError, ServiceError, did_you_mean
from streamrelabel.store.tables import FILE_NAME, StoredBlock, StoredRun, check_format, join_blocks

PAGE_BYTES = 2**19
_PAGE_BLOCKS = 2048
_HEAD = "coalesce((SELECT seq + count FROM blocks WHERE run = id ORDER BY seq DESC LIMIT 1), 0)"
_RUNS = "runs JOIN states ON states.run = id"


class StoreReader:
    """Blocks are never changed, so those before a run's `head` are a consistent view at any later time.

    No transaction is held between pages: a slow reader does not stop SQLite recycling its log.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        path = folder / FILE_NAME
        try:
            self._database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)
        except sqlite3.OperationalError:
            raise ServiceError(
                f"there is no store in {folder}: give the service's folder as --store"
            ) from None
        try:
            if not check_format(self._database, path):
                raise ServiceError(f"the store in {folder} is empty")
        except ServiceError:
            self.close()
            raise

    def names(self) -> dict[str, int]:
        return dict(self.rows("SELECT name, id FROM runs"))

    def summaries(self) -> list[dict[str, Any]]:
        """Describe each run in brief, oldest first. `draws` includes warm-up."""
        fields = ("id", "run", "began", "draws", "chains", "ended", "verdict")
        chains = "(SELECT count(*) FROM chains WHERE run = id)"
        rows = self.rows(
            f"SELECT id, name, began, {_HEAD}, {chains}, ended, verdict FROM {_RUNS} ORDER BY began"
        )
        return [dict(zip(fields, row, strict=True), ended=bool(row[5])) for row in rows]

    def id_of(self, name: str) -> int:
        if found := self.rows("SELECT id FROM runs WHERE name = ?", name):
            return int(found[0][0])
        raise InputError(f"there is no run {name!r}: {did_you_mean(name, self.names())}")

    def find(self, name: str) -> StoredRun:
        return self.run(self.id_of(name))

    def run(self, run_id: int) -> StoredRun:
        return StoredRun.of(*self.of_run(run_id, f"id, name, variables, options, {_HEAD}, ended"))

    def extent(self, run_id: int) -> tuple[int, bool]:
        """Return how many draws a run has, and whether it has ended."""
        head, ended = self.of_run(run_id, f"{_HEAD}, ended")
        return head, bool(ended)

    def of_run(self, run_id: int, columns: str) -> tuple[Any, ...]:
        """Select from a run's rows in `runs` and `states`."""
        if found := self.rows(f"SELECT {columns} FROM {_RUNS} WHERE id = ?", run_id):
            return found[0]
        raise InputError("the run has been deleted, or is in another store")

    def page(self, run_id: int, seq: int, head: int, most_bytes: int = PAGE_BYTES) -> list[StoredBlock]:
        """Return the next few blocks from `seq`, and none from `head` on."""
        cursor = self._database.execute(
            "SELECT seq, chain, start, count, records, permutation, margin, flags FROM blocks "
            "WHERE run = ? AND seq >= ? AND seq < ? ORDER BY seq LIMIT ?",
            (run_id, seq, head, _PAGE_BLOCKS),
        )
        blocks = []
        for block in map(StoredBlock._make, cursor):
            blocks.append(block)
            if (most_bytes := most_bytes - len(block.records) - len(block.permutation)) <= 0:
                break
        cursor.close()
        return blocks

    def pages(
        self, run_id: int, seq: int, head: int, most_bytes: int = PAGE_BYTES
    ) -> Iterator[list[StoredBlock]]:
        while seq < head:
            blocks = self.page(run_id, seq, head, most_bytes)
            if not blocks or blocks[0].seq != seq:
                raise ServiceError(f"draw {seq:,} of the run is not in the store: was the run just deleted?")
            yield blocks
            seq = blocks[-1].seq + blocks[-1].draws

    def chunks(self, run: StoredRun) -> Iterator[tuple[Chunk, Choice]]:
        """Yield the run's raw draws and their permutations, each chain's in order."""
        try:
            for blocks in self.pages(run.id, 0, run.head, 8 * PAGE_BYTES):
                yield from by_chain(run, blocks)
        except sqlite3.DatabaseError as error:
            raise ServiceError(f"the store in {self.folder} cannot be read: {error}") from None

    def rows(self, query: str, *parameters: Any) -> list[tuple[Any, ...]]:
        try:
            return self._database.execute(query, parameters).fetchall()
        except sqlite3.DatabaseError as error:
            raise ServiceError(f"the store in {self.folder} cannot be read: {error}") from None

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def by_chain(run: StoredRun, blocks: list[StoredBlock]) -> Iterator[tuple[Chunk, Choice]]:
    """Merge each chain's blocks, which may hold one draw each, as far as their indices run on."""
    stretches: list[list[StoredBlock]] = []
    latest: dict[ChainId, list[StoredBlock]] = {}
    for block in blocks:
        stretch = latest.get(block.chain)
        if stretch is None or stretch[-1].start + stretch[-1].draws != block.start:
            stretches.append(stretch := [])
            latest[block.chain] = stretch
        stretch.append(block)
    for stretch in stretches:
        records, choice = join_blocks(stretch)
        values, logp, flags = run.schema.unpack(records)
        yield Chunk(stretch[0].chain, stretch[0].start, values, logp, flags & (WARMUP | DIVERGING)), choice
