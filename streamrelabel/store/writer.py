"""Writing the store. Changes queue up, and `commit` makes all of them durable or none."""

import contextlib
import json
import shutil
import sqlite3
import time
from pathlib import Path
from typing import Any, Self

from streamrelabel.errors import ServiceError
from streamrelabel.store import migrations
from streamrelabel.store.flusher import Flusher
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.tables import (
    FILE_NAME,
    UNREADABLE,
    Checkpoint,
    Origin,
    StoredBlock,
    StoredChain,
    StoredReport,
    StoredRun,
    StoredSender,
    StoredState,
    cache_file,
    format_version,
    insertion,
    options_as_json,
)
from streamrelabel.store.watch import Watch
from streamrelabel.wire.model import plain_options, plain_schema
from streamrelabel.wire.packing import Packing

_ADD_BLOCK = "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_DELETED = "SELECT run FROM deleted WHERE run NOT IN (SELECT id FROM runs)"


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
        except (OSError, sqlite3.Error, *UNREADABLE) as error:
            raise ServiceError(f"cannot use {folder} as a store: {error}") from None
        self.reader = StoreReader(folder)
        self._watch = Watch(folder / FILE_NAME)
        self._flusher, self._queued_bytes = Flusher(folder), 0
        #: Whether `purge` has work to do.
        self.purging = self._has_deleted_runs()
        #: Whether `trim` has.
        self.is_untrimmed = False
        self._counters: dict[str, int] = {}

    def add_run(self, run: StoredRun, k: int) -> None:
        variables = json.dumps(plain_schema(run.schema))
        options = options_as_json(plain_options(run.options, run.criteria))
        self._save("runs", run.id, run.name, time.time(), variables, options, k, json.dumps(run.naming))
        self._save("ranks", run.id, self.count("runs"))

    def count(self, name: str, least: int = 1) -> int:
        """Return a counter's next number. It is never given again once the store has committed."""
        self._counters[name] = number = max(
            least, (self._counters.get(name) or self.reader.counter(name)) + 1
        )
        self._save("counters", name, number)
        return number

    def count_start(self) -> int:
        """Return how many services have started on this store, and sync that at once if there is room."""
        number = self.count("starts")
        with contextlib.suppress(ServiceError):
            self.commit()
            self.trim()
        return number

    def rename(self, run_id: int, name: str) -> None:
        self._queue("UPDATE runs SET name = ? WHERE id = ?", name, run_id)

    def save_state(self, run_id: int, state: StoredState) -> None:
        self._save("states", run_id, *state)
        if not state.ended:
            self._queue("DELETE FROM reports WHERE run = ?", run_id)

    def save_final_report(self, run_id: int, report: StoredReport) -> None:
        self._save("reports", run_id, *report)

    def save_chain(self, run_id: int, chain: StoredChain, whole_from: int = 0) -> None:
        self._save("chains", run_id, *chain)
        if whole_from:
            self._save("gaps", run_id, chain.id, whole_from)

    def add_sender(self, token: str, sender: StoredSender, origin: Origin | None) -> None:
        self._save("senders", token, *sender)
        if origin:
            self._save("origins", token, sender.run, *origin)

    def add_block(self, run_id: int, block: StoredBlock, packing: Packing | None = None) -> None:
        if packing and (packed := packing.pack(block.records)):
            block = block._replace(records=packed)
        self._queued.append((_ADD_BLOCK, (run_id, *block, block.checksum(run_id))))
        self._queued_bytes += len(block.records)

    def save_checkpoint(self, run_id: int, checkpoint: Checkpoint) -> None:
        self._save("checkpoints", run_id, *checkpoint)

    def delete(self, run_id: int) -> None:
        """The run is gone at once. Its blocks may be many, so `purge` removes them a few at a time."""
        self._queue("DELETE FROM runs WHERE id = ?", run_id)
        self._queue("INSERT OR IGNORE INTO deleted VALUES (?)", run_id)
        self.purging = True
        with contextlib.suppress(OSError):
            cache_file(self.folder, run_id).unlink()

    def purge(self) -> None:
        """Remove a few deleted blocks, and give their space back to the file system."""
        self._watch.may_shrink = True
        try:
            removed = self._database.execute(
                "DELETE FROM blocks WHERE rowid IN "
                f"(SELECT rowid FROM blocks WHERE run IN ({_DELETED}) LIMIT 32)"
            ).rowcount
            self._database.executescript("PRAGMA incremental_vacuum")
            if not removed:
                self._database.execute("DELETE FROM deleted")
                self.purging, self.is_untrimmed = False, True
        except UNREADABLE as error:
            raise self._failure(error) from None

    def trim(self) -> None:
        """Empty the log, which otherwise keeps its largest size. If a reader is using it, nothing is done."""
        with contextlib.suppress(*UNREADABLE):
            self._database.execute("PRAGMA busy_timeout = 0")
            try:
                (is_busy, *_) = self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                self.is_untrimmed = bool(is_busy)
            finally:
                self._database.execute("PRAGMA busy_timeout = 1000")

    def commit(self) -> None:
        """If this raises, the changes stay queued for the next try."""
        if self._watch.is_lost():
            raise ServiceError(
                f"the store in {self.folder} has been deleted or replaced: put it back, or stop the service, "
                "which then saves a copy of it."
            )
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
        except UNREADABLE as error:
            raise self._failure(error) from None
        self._queued.clear()
        self._flusher.note_commit(self._queued_bytes)
        self._queued_bytes = 0

    def rescue(self) -> Path | None:
        """If the store's files are lost, copy it from those still open to a new folder, and return that."""
        if not self._watch.is_lost():
            return None
        folder = self.folder.absolute()
        folder = folder.with_name(f"{folder.name}-rescued-{time.strftime('%Y%m%d-%H%M%S')}")
        try:
            folder.mkdir(mode=0o700, parents=True)
            with contextlib.closing(sqlite3.connect(folder / FILE_NAME)) as copy:
                self._database.backup(copy)
        except (OSError, *UNREADABLE):
            shutil.rmtree(folder, ignore_errors=True)
            return None
        return folder

    def close(self) -> None:
        self._flusher.close()
        if not self._watch.is_lost():
            with contextlib.suppress(
                *UNREADABLE
            ):  # so that one file holds all, though a reader is still open
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for part in (self.reader, self._database, self._lock):
            part.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _has_deleted_runs(self) -> bool:
        try:
            return bool(self._database.execute(_DELETED).fetchall())
        except UNREADABLE:
            return False

    def _save(self, table: str, *columns: Any) -> None:
        self._queued.append(insertion(table, *columns))

    def _queue(self, query: str, *parameters: Any) -> None:
        self._queued.append((query, parameters))

    def _failure(self, error: Exception) -> ServiceError:
        self._database.rollback()
        is_damaged = not isinstance(error, sqlite3.OperationalError)
        hint = "it is damaged, so export its runs and start a new one." if is_damaged else "is the disk full?"
        return ServiceError(f"the store in {self.folder} cannot be written ({error}): {hint}")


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
        if not (version := format_version(database, path)):
            migrations.create(database)
        database.executescript(
            f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = {"FULL" if durable else "NORMAL"};
            PRAGMA fullfsync = {int(durable)};  -- macOS's plain fsync stops at the drive's cache
            PRAGMA checkpoint_fullfsync = ON;
            PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = 4000;
            PRAGMA journal_size_limit = {2**26};
            """
        )
        migrations.migrate(database, version, path.parent)
        # Whatever an earlier service left in the log may change the file's size, so that is done now.
        database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        database.execute("PRAGMA foreign_keys = ON")
    except BaseException:
        database.close()
        raise
    return database
