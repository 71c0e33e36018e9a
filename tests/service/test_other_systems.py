"""What Windows and macOS do differently, as far as it can be shown on any system."""

import os
import re
import types
from pathlib import PureWindowsPath

import pytest

import streamrelabel as sr
from streamrelabel import printable
from streamrelabel.client.backlog import Backlog
from streamrelabel.store.writer import Store
from tests.running import Service
from tests.streams import final_report, publish, received, switching

# Windows's default event loop cannot watch a socket, and pyzmq needs tornado to make up for that.
NO_READERS = """
import asyncio
def add_reader(*arguments):
    raise NotImplementedError
asyncio.SelectorEventLoop.add_reader = add_reader
"""


@pytest.mark.slow
def test_a_private_service_admits_its_owner_with_no_help_from_asyncio(tmp_path):
    service = Service(tmp_path, "--private", file := tmp_path / "service.json", prelude=NO_READERS).start()
    try:
        publish(file, "r", chains=1)
        assert "Traceback" not in service.log
        assert len(received(file, "r")) == 50
    finally:
        service.kill()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["status", "runs", "wait", "watch"])
def test_redirected_output_in_a_code_page_spells_out_what_it_lacks(service, run, cli, command):
    with sr.Publisher(service.address, f"μ{run}", chains=1, components="μ[k]") as publisher:
        publisher.send_many({"μ": switching(50)["mu"]})
    final_report(service.address, f"μ{run}")
    where = ["--store", service.store] if command == "runs" else [f"μ{run}", "--address", service.address]
    result = cli(command, *where, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, errors="replace")
    assert "Traceback" not in result.stderr
    assert r"\u03bc" in result.stdout + result.stderr


def as_cmd_reads(line):
    """Split a line as cmd.exe and then the C runtime do. No word may hold a double quote."""
    assert not re.search(r"%\w+%", line), "cmd.exe would expand a variable"
    words = re.findall(r'(?:"[^"]*"|[^ "])+', line)
    assert not any(set("&|<>") & set(re.sub(r'"[^"]*"', "", word)) for word in words)
    unescaped = (re.sub(r'("[^"]*")|\^(.)', lambda found: found[1] or found[2], word) for word in words)
    return [re.sub(r'(\\*)\1"', r"\1", word) for word in unescaped]


@pytest.mark.parametrize(
    "path", [r"C:\spool\a.draws", r"C:\Users\Ann O'Neil\R&D\a.draws", r"C:\%TEMP%\50% ^done\a.draws"]
)
def test_the_deliver_command_is_quoted_for_cmd(monkeypatch, path):
    monkeypatch.setattr(printable, "os", types.SimpleNamespace(name="nt"), raising=False)
    monkeypatch.setattr(Backlog, "save", lambda backlog: PureWindowsPath(path))
    publisher = sr.Publisher(run="r", components="mu[k]")
    publisher.send_many(switching(1))
    with pytest.warns(sr.StreamWarning) as heard:
        publisher.close(timeout=0)
    words = as_cmd_reads(str(heard[0].message).partition("sends them: ")[2])
    assert words == ["streamrelabel", "deliver", path, "--address", os.environ["STREAMRELABEL_ADDRESS"]]


@pytest.mark.parametrize("durable", [False, True])
def test_syncs_go_past_the_cache_of_a_macs_drive(tmp_path, durable):
    with Store(tmp_path, durable=durable) as store:
        for pragma, expected in {"fullfsync": durable, "checkpoint_fullfsync": True}.items():
            assert store._database.execute(f"PRAGMA {pragma}").fetchone() == (expected,)
