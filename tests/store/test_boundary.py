import re

from tests.conftest import ROOT

SQL = re.compile(
    r"\b(SELECT |(INSERT|REPLACE) INTO|DELETE FROM|UPDATE \w+ SET|PRAGMA |CREATE TABLE|import sqlite3)"
)


def test_every_sql_statement_is_in_the_store():
    files = (ROOT / "streamrelabel").rglob("*.py")
    assert {path.parent.name for path in files if SQL.search(path.read_text(encoding="utf-8"))} == {"store"}
