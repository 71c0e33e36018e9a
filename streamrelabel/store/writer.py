"""Writing the store. Changes queue up, and `commit` makes all of them durable or none."""

import contextlib
import json
import sqlite3
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from streamrelabel.draws import ChainId
from streamrelabel.errors import ServiceError
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.tables import FILE_NAME, TABLES, StoredBlock, StoredRun, cache_file, check_format
from streamrelabel.wire.messages import Report
from streamrelabel.wire.model import plain_options, plain_schema

if TYPE_CHECKING:
    from streamrelabel.service.chain import Chain

_ADD_BLOCK = "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"


class Store:
    """The one writer of a folder. `reader` sees what has been committed."""

    def __init__(self, folder: Path, *, durable: bool = False) -> None:
        self.folder = folder
        self._queued: list[tuple[str, tuple[Any, ...]]] = []
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = _lock(folder)
            try:
                self._database = _open(folder / FILE_NAME, durable)
            except BaseException:
                self._lock.close()
                raise
        except (OSError, sqlite3.Error) as error:
            raise ServiceError(f"cannot use {folder} as a store: {error}") from None
        self.reader = StoreReader(folder)
        #: Whether `purge` has work to do.
        self.purging = bool(self.reader.rows("SELECT run FROM deleted"))

    def add_run(self, run: StoredRun, k: int) -> None:
        variables = json.dumps(plain_schema(run.schema))
        options = json.dumps(plain_options(run.options, run.criteria))
        self._queue(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", run.id, run.name, time.time(), variables, options, k
        )

    def rename(self, run_id: int, name: str) -> None:
        self._queue("UPDATE runs SET name = ? WHERE id = ?", name, run_id)

    def save_state(self, run_id: int, announced: int | None, stopping: bool, ended: bool) -> None:
        """Any final report is dropped, since it describes the state before."""
        query = "REPLACE INTO states (run, announced, stopping, ended) VALUES (?, ?, ?, ?)"
        self._queue(query, run_id, announced, stopping, ended)

    def save_final_report(self, report: Report, verdict: str) -> None:
        query = "UPDATE states SET verdict = ?, serial = ?, report = ? WHERE run = ?"
        self._queue(query, verdict, report.serial, report.json, report.id)

    def save_chain(self, run_id: int, chain: "Chain") -> None:
        row = (chain.id, chain.sender, chain.length, chain.closed, chain.next, chain.gaps, chain.rejected)
        self._queue("REPLACE INTO chains VALUES (?, ?, ?, ?, ?, ?, ?, ?)", run_id, *row)

    def add_sender(self, sender: str, run_id: int, chain: ChainId, base: int) -> None:
        self._queue("REPLACE INTO senders VALUES (?, ?, ?, ?)", sender, run_id, chain, base)

    def add_block(self, run_id: int, block: StoredBlock) -> None:
        self._queued.append((_ADD_BLOCK, (run_id, *block)))

    def save_checkpoint(self, run_id: int, seq: int, state: bytes) -> None:
        self._queue("REPLACE INTO checkpoints VALUES (?, ?, ?)", run_id, seq, state)

    def delete(self, run_id: int) -> None:
        """The run is gone at once. Its blocks may be many, so `purge` removes them a few at a time."""
        self._queue("DELETE FROM runs WHERE id = ?", run_id)
        self._queue("INSERT OR IGNORE INTO deleted VALUES (?)", run_id)
        self.purging = True
        with contextlib.suppress(OSError):
            cache_file(self.folder, run_id).unlink()

    def purge(self) -> None:
        """Remove a few deleted blocks, and give their space back to the file system."""
        try:
            removed = self._database.execute(
                "DELETE FROM blocks WHERE rowid IN "
                "(SELECT rowid FROM blocks WHERE run IN (SELECT run FROM deleted) LIMIT 32)"
            ).rowcount
            self._database.executescript("PRAGMA incremental_vacuum")
            if not removed:
                self._database.execute("DELETE FROM deleted")
                self.purging = False
        except sqlite3.OperationalError as error:
            raise self._failure(error) from None

    def commit(self) -> None:
        """If this raises, the changes stay queued for the next try."""
        if not self._queued:
            return
        try:
            if len(self._queued) == 1:  # a lone statement is a transaction already
                self._database.execute(*self._queued[0])
            else:
                self._database.execute("BEGIN")
                for query, parameters in self._queued:
                    self._database.execute(query, parameters)
                self._database.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise self._failure(error) from None
        self._queued.clear()

    def close(self) -> None:
        for part in (self.reader, self._database, self._lock):
            part.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _queue(self, query: str, *parameters: Any) -> None:
        self._queued.append((query, parameters))

    def _failure(self, error: sqlite3.OperationalError) -> ServiceError:
        self._database.rollback()
        return ServiceError(f"the store in {self.folder} cannot be written ({error}): is the disk full?")


def delete_run(folder: Path, name: str) -> None:
    """Delete a run from a store that no service is using."""
    with StoreReader(folder) as reader:
        run_id = reader.id_of(name)
    with Store(folder) as store:
        store.delete(run_id)
        store.commit()
        while store.purging:
            store.purge()


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's file lock works on every system, and is released however the process ends."""
    lock = sqlite3.connect(folder / "lock", timeout=1, isolation_level=None)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise ServiceError(f"another service is already using the store in {folder}") from None
    return lock


def _open(path: Path, durable: bool) -> sqlite3.Connection:
    database = sqlite3.connect(path, isolation_level=None, timeout=1)
    try:
        if not check_format(database, path):
            database.executescript(TABLES)
        database.executescript(
            f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = {"FULL" if durable else "NORMAL"};
            PRAGMA foreign_keys = ON;
            PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = 2000;
            PRAGMA journal_size_limit = {2**26};
            """
        )
    except BaseException:
        database.close()
        raise
    return database
