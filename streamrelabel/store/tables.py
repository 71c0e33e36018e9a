"""The store's format: one SQLite file, and the rows that it holds."""

import json
import sqlite3
from base64 import b64decode, b64encode
from pathlib import Path
from typing import Any, NamedTuple, Self
from zlib import crc32

import numpy as np

from streamrelabel.draws import ChainId, Choice
from streamrelabel.errors import ServiceError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, Options

VERSION = 3
APPLICATION_ID = int.from_bytes(b"srlb")
FILE_NAME = "store.sqlite3"
#: What reading a damaged file can raise. SQLite quotes damaged text, and believes damaged lengths.
UNREADABLE = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)

_RUN = "run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE"
# A row ends with the `checksum` of its other columns, but for a run's name, which may change.
# Columns named `chain` have no declared type, so that 1 stays a number and '1' stays text.
TABLES = {
    "runs": """
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    began REAL NOT NULL,        -- Unix time
    variables TEXT NOT NULL,    -- JSON, as in the open message
    options TEXT NOT NULL,      -- JSON: see `options_as_json`
    k INTEGER NOT NULL,
    naming TEXT NOT NULL,       -- JSON: the user's own names, dims and coords
    checksum INTEGER NOT NULL""",
    "states": f"""
    {_RUN},
    announced INTEGER,
    stopping INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    counted INTEGER NOT NULL,   -- how many of the run's draws its rows in `chains` take in, at least
    failure TEXT,               -- why the method has stopped relabelling
    checksum INTEGER NOT NULL""",
    "reports": f"""
    {_RUN},
    serial INTEGER NOT NULL,
    verdict TEXT NOT NULL,
    report TEXT NOT NULL,       -- JSON: the final report, while the run stays ended
    checksum INTEGER NOT NULL""",
    "chains": """
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    chain NOT NULL,
    sender TEXT,                -- NULL for plain draws
    length INTEGER,
    closed INTEGER NOT NULL,
    next INTEGER NOT NULL,
    gaps INTEGER NOT NULL,
    rejected INTEGER NOT NULL,
    launch TEXT,                -- as in the open message
    program TEXT,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (run, chain)""",
    "senders": """
    sender TEXT PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    chain NOT NULL,
    base INTEGER NOT NULL,      -- the index of the sender's first draw
    checksum INTEGER NOT NULL""",
    "checkpoints": f"""
    {_RUN},
    seq INTEGER NOT NULL,
    version TEXT NOT NULL,      -- the method and the version of its state, as in robust/2
    state BLOB NOT NULL,        -- the relabeller before draw `seq`, as a NumPy .npz
    checksum INTEGER NOT NULL""",
    # Blocks are only ever added, while their run exists. All numbers in them are little-endian.
    "blocks": """
    run INTEGER NOT NULL,
    seq INTEGER NOT NULL,       -- how many of the run's draws came before
    chain NOT NULL,
    start INTEGER NOT NULL,
    count INTEGER NOT NULL,
    records BLOB NOT NULL,      -- raw draws as on the wire: packed, if shorter than `count` plain ones
    permutation BLOB NOT NULL,  -- int16 (count, K)
    margin BLOB NOT NULL,       -- float32
    flags BLOB NOT NULL,        -- uint8
    transform BLOB NOT NULL,    -- float64 (count, any): whatever else the run's options do to a draw
    checksum INTEGER,           -- NULL until a migration has reached the block
    PRIMARY KEY (run, seq)""",
    # Runs whose blocks are still being removed.
    "deleted": "run INTEGER PRIMARY KEY",
    # Numbers that only rise, since the wall clock may be set back.
    "counters": """
    name TEXT PRIMARY KEY,
    value INTEGER NOT NULL,
    checksum INTEGER NOT NULL""",
    "ranks": f"""
    {_RUN},
    rank INTEGER NOT NULL,      -- the order in which runs began; those from before version 3 have none
    checksum INTEGER NOT NULL""",
    "origins": """
    sender TEXT PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    clock TEXT NOT NULL,        -- as in the open message
    began INTEGER NOT NULL,
    checksum INTEGER NOT NULL""",
    "gaps": """
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    chain NOT NULL,
    whole_from INTEGER NOT NULL,  -- the index after the chain's latest gap
    checksum INTEGER NOT NULL,
    PRIMARY KEY (run, chain)""",
}


class StoredRun(NamedTuple):
    """A run as the store had it at one moment, when it held `head` draws."""

    id: int
    name: str
    schema: Schema
    options: Options
    criteria: Criteria
    naming: Naming
    head: int = 0
    ended: bool = False


class StoredState(NamedTuple):
    announced: int | None = None
    stopping: bool = False
    ended: bool = False
    counted: int = 0
    failure: str | None = None


class StoredReport(NamedTuple):
    serial: int
    verdict: str
    json: str


class StoredChain(NamedTuple):
    id: ChainId
    sender: str | None
    length: int | None
    closed: bool
    next: int
    gaps: int
    rejected: int
    launch: str | None
    program: str | None


class StoredSender(NamedTuple):
    run: int
    chain: ChainId
    base: int


class Origin(NamedTuple):
    clock: str
    began: int


class Checkpoint(NamedTuple):
    seq: int
    version: str
    state: bytes


class StoredBlock(NamedTuple):
    """Its records are plain, except on their way to and from the file."""

    seq: int
    chain: ChainId
    start: int
    draws: int
    records: bytes
    permutation: bytes
    margin: bytes
    flags: bytes
    transform: bytes

    @classmethod
    def of(cls, seq: int, chain: ChainId, start: int, records: bytes, choice: Choice) -> Self:
        permutation = choice.permutation.astype("<i2").tobytes()
        margin, flags = choice.margin.tobytes(), choice.flags.tobytes()
        transform = b"" if choice.transform is None else choice.transform.astype("<f8").tobytes()
        return cls(seq, chain, start, len(flags), records, permutation, margin, flags, transform)

    @property
    def end(self) -> int:
        """The `seq` of the run's next block."""
        return self.seq + self.draws

    def checksum(self, run_id: int) -> int:
        """Return the CRC-32 of the block's place, as text, and then of its arrays."""
        seq, chain, start, draws, records, permutation, margin, flags, transform = self
        place = f"{run_id} {seq} {chain} {start} {draws}".encode()
        return crc32(permutation + margin + flags + transform, crc32(records, crc32(place)))


def join_blocks(blocks: list[StoredBlock]) -> tuple[bytes, Choice]:
    """Return the blocks' records end to end, and what the relabeller made of them."""
    records, permutation, margin, flags, transform = map(b"".join, list(zip(*blocks, strict=True))[4:])
    rows = np.frombuffer(permutation, "<i2").reshape(len(flags), -1)
    transforms = np.frombuffer(transform, "<f8").reshape(len(flags), -1) if transform else None
    return records, Choice(rows, np.frombuffer(margin, "<f4"), np.frombuffer(flags, np.uint8), transforms)


def options_as_json(options: dict[str, Any]) -> str:
    """The observations go as their shape and Base64 float64: as decimals, they would take seconds."""
    if "data" in options:
        data = np.array(options["data"], "<f8")
        options = options | {"data": {"shape": data.shape, "bytes": b64encode(data.tobytes()).decode()}}
    return json.dumps(options)


def options_from_json(text: str) -> dict[str, Any]:
    options: dict[str, Any] = json.loads(text)
    if isinstance(data := options.get("data"), dict):  # version 1 has a list
        options["data"] = np.frombuffer(b64decode(data["bytes"]), "<f8").reshape(data["shape"]).tolist()
    return options


def checksum(*columns: Any) -> int:
    """Return the CRC-32 of a row: of its blobs and texts as they are, and of its other columns as JSON."""
    total = 0
    for column in columns:
        if isinstance(column, str):
            column = column.encode(errors="replace")
        elif not isinstance(column, bytes):
            column = json.dumps(int(column) if isinstance(column, bool) else column).encode()
        total = crc32(b"\0", crc32(column, total))
    return total


def insertion(table: str, *columns: Any) -> tuple[str, tuple[Any, ...]]:
    """Return the statement that writes a row with its checksum, and the statement's parameters."""
    covered = (columns[0], *columns[2:]) if table == "runs" else columns
    return f"REPLACE INTO main.{table} VALUES ({'?, ' * len(columns)}?)", (*columns, checksum(*covered))


def create_table(database: sqlite3.Connection, name: str) -> None:
    database.execute(f"CREATE TABLE main.{name} ({TABLES[name]}\n)")


def cache_file(folder: Path, run_id: int) -> Path:
    """Return where a run's diagnostics are saved. The file is no part of the format, and may be removed."""
    return folder / "cache" / f"{run_id}.npz"


def format_version(database: sqlite3.Connection, path: Path) -> int:
    """Return the store's version, or 0 for an empty file. Refuse any other, before anything writes to it."""
    try:
        application, version, objects = database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
    except UNREADABLE as error:
        raise ServiceError(f"{path} cannot be read as a store: {error}") from None
    if objects and (application != APPLICATION_ID or version < 1):
        raise ServiceError(f"{path} is some other program's database: choose another --store")
    if version > VERSION:
        raise ServiceError(
            f"{path} is a store of version {version}, but this streamrelabel reads version {VERSION}: "
            "upgrade it"
        )
    return int(version) if objects else 0
