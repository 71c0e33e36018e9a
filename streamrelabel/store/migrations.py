"""Creating a store, and bringing one of an earlier version up to date.

One transaction changes the tables. Version 1's blocks then get their checksums a few at a time, so that a
large store needs no second copy of itself. After a kill, the next start carries on from the last transaction.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamrelabel.store.tables import (
    APPLICATION_ID,
    TABLES,
    VERSION,
    StoredBlock,
    cache_file,
    create_table,
    insertion,
)

_STEP_BYTES, _STEP_BLOCKS = 2**23, 4096
# Version 1's rows, in today's columns up to the checksum. Its checkpoints name no version, so they go.
_VERSION_1 = {
    "runs": "id, name, began, variables, options, k, '{}' AS naming FROM main.runs",
    "states": "run, announced, stopping, ended, coalesce((SELECT seq FROM main.checkpoints AS c "
    "WHERE c.run = s.run), 0) AS counted, NULL AS failure FROM main.states AS s",
    "reports": "run, serial, verdict, report FROM main.states WHERE report IS NOT NULL",
    "chains": "run, chain, sender, length, closed, next, gaps, rejected, NULL AS launch, NULL AS program "
    "FROM main.chains",
    "senders": "sender, run, chain, base FROM main.senders",
    "checkpoints": "run, seq, '' AS version, state FROM main.checkpoints WHERE 0",
}
_BLOCKS_1 = "run, seq, chain, start, count, records, permutation, margin, flags, x'' AS transform"
_NEW_IN_3 = ("counters", "ranks", "origins", "gaps")


def create(database: sqlite3.Connection) -> None:
    # Larger pages would store a flood faster, but every lone draw rewrites two of them in the log.
    database.executescript("PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL")
    with _transaction(database):
        for name in TABLES:
            create_table(database, name)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {VERSION}")


def view_as_current(database: sqlite3.Connection, version: int) -> None:
    """Let one connection read an earlier store as a current one. Nothing is written to it."""
    database.execute("PRAGMA temp_store = MEMORY")
    for name in _NEW_IN_3:
        database.execute(f"CREATE TEMP TABLE {name} ({TABLES[name]}\n)")
    if version == 1:
        for name, rows in (_VERSION_1 | {"blocks": f"{_BLOCKS_1} FROM main.blocks"}).items():
            database.execute(f"CREATE TEMP VIEW {name} AS SELECT *, NULL AS checksum FROM (SELECT {rows})")


def is_unfinished(database: sqlite3.Connection) -> bool:
    """Return whether some blocks have yet to get their checksums."""
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = 'migration'").fetchall())


def migrate(database: sqlite3.Connection, version: int, folder: Path) -> None:
    """Foreign keys must be off, since the tables that they point to are replaced."""
    if version == 1:
        shutil.rmtree(cache_file(folder, 0).parent, ignore_errors=True)
    if 0 < version < VERSION:
        with _transaction(database):
            if version == 1:
                _change_tables(database)
            for name in _NEW_IN_3:
                create_table(database, name)
            database.execute(f"PRAGMA user_version = {VERSION}")
    while is_unfinished(database):
        with _transaction(database):
            _add_checksums(database)


def _change_tables(database: sqlite3.Connection) -> None:
    kept = {name: database.execute(f"SELECT {rows}").fetchall() for name, rows in _VERSION_1.items()}
    for name, rows in kept.items():
        database.execute(f"DROP TABLE IF EXISTS {name}")
        create_table(database, name)
        for row in rows:
            database.execute(*insertion(name, *row))
    database.execute("ALTER TABLE blocks ADD COLUMN transform BLOB NOT NULL DEFAULT x''")
    database.execute("ALTER TABLE blocks ADD COLUMN checksum INTEGER")
    database.execute("CREATE TABLE migration AS SELECT 0 AS last_rowid")


def _add_checksums(database: sqlite3.Connection) -> None:
    cursor = database.execute(
        f"SELECT rowid, {_BLOCKS_1} FROM blocks WHERE rowid > (SELECT last_rowid FROM migration) "
        f"ORDER BY rowid LIMIT {_STEP_BLOCKS}"
    )
    sums, room = [], _STEP_BYTES
    for rowid, run_id, *columns in cursor:
        block = StoredBlock(*columns)
        sums.append((block.checksum(run_id), rowid))
        if (room := room - len(block.records)) <= 0:
            break
    cursor.close()
    if sums:
        database.executemany("UPDATE blocks SET checksum = ? WHERE rowid = ?", sums)
        database.execute("UPDATE migration SET last_rowid = ?", [sums[-1][1]])
    else:
        database.execute("DROP TABLE migration")


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield
