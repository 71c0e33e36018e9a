"""The store's format: one SQLite file, and the rows that it holds."""

import json
import sqlite3
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from streamrelabel.draws import ChainId, Choice
from streamrelabel.errors import ServiceError
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, Options, parse_options
from streamrelabel.wire.model import parse_schema

VERSION = 1
APPLICATION_ID = int.from_bytes(b"srlb")
FILE_NAME = "store.sqlite3"

# Columns named `chain` have no declared type, so that 1 stays a number and '1' stays text.
# Larger pages would store a flood faster, but every lone draw rewrites two of them in the log.
TABLES = f"""
PRAGMA page_size = 8192;
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    began REAL NOT NULL,        -- Unix time
    variables TEXT NOT NULL,    -- JSON, as in the open message
    options TEXT NOT NULL,      -- JSON
    k INTEGER NOT NULL
);
CREATE TABLE states (
    run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    announced INTEGER,
    stopping INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    verdict TEXT,
    serial INTEGER,
    report TEXT                 -- the final report, while the run stays ended
);
CREATE TABLE chains (           -- `next` and `gaps` may lag the blocks since the checkpoint
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    chain NOT NULL,
    sender TEXT,                -- NULL at the plain door
    length INTEGER,
    closed INTEGER NOT NULL,
    next INTEGER NOT NULL,
    gaps INTEGER NOT NULL,
    rejected INTEGER NOT NULL,
    PRIMARY KEY (run, chain)
);
CREATE TABLE senders (
    sender TEXT PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    chain NOT NULL,
    base INTEGER NOT NULL       -- the index of the sender's first draw
);
CREATE TABLE checkpoints (
    run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    seq INTEGER NOT NULL,
    state BLOB NOT NULL         -- the relabeller before draw `seq`, as a NumPy .npz
);
CREATE TABLE blocks (           -- only ever appended to, while its run exists
    run INTEGER NOT NULL,
    seq INTEGER NOT NULL,       -- how many of the run's draws came before
    chain NOT NULL,
    start INTEGER NOT NULL,
    count INTEGER NOT NULL,
    records BLOB NOT NULL,      -- raw draws, packed as on the wire
    permutation BLOB NOT NULL,  -- int16 (count, K), little-endian like the rest
    margin BLOB NOT NULL,       -- float32
    flags BLOB NOT NULL,        -- uint8
    PRIMARY KEY (run, seq)
);
CREATE TABLE deleted (run INTEGER PRIMARY KEY);  -- runs whose blocks are still being removed
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class StoredRun(NamedTuple):
    """A run as the store had it at one moment, when it held `head` draws."""

    id: int
    name: str
    schema: Schema
    options: Options
    criteria: Criteria
    head: int
    ended: bool

    @classmethod
    def of(cls, id: int, name: str, variables: str, options: str, head: int, ended: int) -> Self:
        schema = parse_schema(json.loads(variables))
        return cls(id, name, schema, *parse_options(json.loads(options)), head, bool(ended))


class StoredBlock(NamedTuple):
    seq: int
    chain: ChainId
    start: int
    draws: int
    records: bytes
    permutation: bytes
    margin: bytes
    flags: bytes


def join_blocks(blocks: list[StoredBlock]) -> tuple[bytes, Choice]:
    """Return the blocks' records end to end, and what the relabeller made of them."""
    records, permutation, margin, flags = (b"".join(column) for column in list(zip(*blocks, strict=True))[4:])
    rows = np.frombuffer(permutation, "<i2").reshape(len(flags), -1)
    return records, Choice(rows, np.frombuffer(margin, "<f4"), np.frombuffer(flags, np.uint8))


def cache_file(folder: Path, run_id: int) -> Path:
    """Where a run's diagnostics are saved. The file is no part of the format, and may go at any time."""
    return folder / "cache" / f"{run_id}.npz"


def check_format(database: sqlite3.Connection, path: Path) -> bool:
    """Return whether the file has our tables yet. Refuse any other file, before anything writes to it."""
    try:
        application, version, objects = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except sqlite3.DatabaseError as error:
        raise ServiceError(f"{path} cannot be read as a store: {error}") from None
    if objects and application != APPLICATION_ID:
        raise ServiceError(f"{path} is some other program's database: choose another --store")
    if version > VERSION:
        raise ServiceError(
            f"{path} is a store of version {version}, but this streamrelabel reads version {VERSION}: "
            "upgrade it"
        )
    return bool(objects)
