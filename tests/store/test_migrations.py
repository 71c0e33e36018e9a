import itertools
import multiprocessing
import os
import shutil
import signal
import sqlite3
import zipfile
from contextlib import closing

import pytest

from streamrelabel.store import migrations
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.writer import Store
from tests.conftest import ROOT
from tests.streams import edit_store, query_store

VERSION_1 = ROOT / "tests" / "compatibility" / "v1" / "store.sqlite3"
VERSION_2 = ROOT / "tests" / "compatibility" / "release_0_2" / "stopped.zip"


@pytest.fixture
def old(tmp_path, request):
    (folder := tmp_path / "old").mkdir()
    if getattr(request, "param", 1) == 1:
        shutil.copy(VERSION_1, folder)
    else:
        with zipfile.ZipFile(VERSION_2) as archive:
            (folder / "store.sqlite3").write_bytes(archive.read("store/store.sqlite3"))
    edit_store(folder, "PRAGMA journal_mode = WAL")  # as a service leaves it
    return folder


def contents(folder):
    """Everything that a reader can find."""
    with StoreReader(folder) as reader:
        return reader.summaries(), [
            (
                reader.definition(run),
                reader.state(run),
                reader.chains(run),
                reader.final_report(run),
                [reader.sender(chain.sender or "") for chain in reader.chains(run)[0]],
                [block for page in reader.pages(run, 0, reader.extent(run)[0]) for block in page],
            )
            for run in sorted(reader.names().values())
        ]


@pytest.mark.slow
def test_a_version_1_store_is_read_without_being_changed(old, cli, tmp_path):
    before = (old / "store.sqlite3").read_bytes()
    assert cli("export", "finished", "--store", old, "--out", tmp_path / "out.csv").returncode == 0
    assert (old / "store.sqlite3").read_bytes() == before


@pytest.mark.parametrize("old", [1, 2], indirect=True)
def test_it_migrates_whole_to_the_tables_of_a_new_store(old, tmp_path):
    before = contents(old)
    records = query_store(old, "SELECT records FROM blocks ORDER BY run, seq")
    for folder in (old, tmp_path / "new"):
        Store(folder).close()
    assert contents(old) == before
    assert [(block.records,) for run in before[1] for block in run[-1]] == records
    columns = "SELECT t.name, c.name, c.type FROM sqlite_master t, pragma_table_info(t.name) c ORDER BY 1, 2"
    assert query_store(old, columns) == query_store(tmp_path / "new", columns)
    assert query_store(old, "PRAGMA foreign_key_check") == []


def test_migrated_draws_are_protected(old):
    Store(old).close()
    edit_store(old, "UPDATE blocks SET checksum = NULL")
    with StoreReader(old) as reader, pytest.raises(DamagedDraws):
        list(reader.chunks(reader.find("finished")))


def migrate_until(folder, last):
    """Run in a child, which is killed as its statement number `last` begins."""
    statements, connect = itertools.count(), sqlite3.connect

    def watched(*arguments, **settings):
        database = connect(*arguments, **settings)
        database.execute("PRAGMA cache_size = 1")  # so that unfinished changes reach the disk
        database.set_trace_callback(
            lambda _: next(statements) == last and os.kill(os.getpid(), signal.SIGKILL)
        )
        return database

    sqlite3.connect, migrations._STEP_BLOCKS = watched, 5
    Store(folder).close()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("old", "stages"),
    [(1, {(1, False), (3, True), (3, False)}), (2, {(2, False), (3, False)})],
    indirect=["old"],
)
def test_a_kill_at_any_statement_spoils_nothing(old, tmp_path, stages):
    before, versions = contents(old), set()
    for last in itertools.count():
        folder = shutil.copytree(old, tmp_path / str(last))
        child = multiprocessing.get_context("fork").Process(target=migrate_until, args=(folder, last))
        child.start()
        child.join()
        assert contents(folder) == before
        with closing(sqlite3.connect(folder / "store.sqlite3")) as database:
            versions.add(
                (*database.execute("PRAGMA user_version").fetchone(), migrations.is_unfinished(database))
            )
        Store(folder).close()
        assert contents(folder) == before
        assert query_store(folder, "SELECT * FROM blocks WHERE checksum IS NULL") == []
        if child.exitcode != -signal.SIGKILL:
            break
    assert child.exitcode == 0
    assert versions == stages
