"""What a cluster does to a sampler: few files, signals, full disks and damaged ones."""

import subprocess
import sys
import tempfile

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.client import backlog
from tests.running import DEADLINE
from tests.streams import COMPONENTS, as_sent, final_report, flip_bit, received, switching

pytestmark = pytest.mark.slow

MANY_CHAINS = """
import resource, sys, streamrelabel as sr
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
publishers = [sr.Publisher(*sys.argv[1:], chain, chains=1024, components="mu[k]") for chain in range(1024)]
for draw in range(3):
    for chain, publisher in enumerate(publishers):
        publisher.send({"mu": [draw, 10.0 + chain]})
for publisher in publishers:
    publisher.close()
"""
# The handler runs at one line of `send` after another, each time in a new chain.
INTERRUPTED = """
import itertools, signal, sys, streamrelabel as sr
signal.signal(signal.SIGTERM, lambda *_: publisher.close())

def trace(frame, event, _):
    if "client" in frame.f_code.co_filename and next(lines) == chain:
        signal.raise_signal(signal.SIGTERM)
    return trace

for chain in itertools.count():
    publisher, lines = sr.Publisher(*sys.argv[1:], chain, components="mu[k]"), itertools.count()
    for draw in range(20):
        publisher.send({"mu": [draw, 100.0]})
    while chain % 2 and publisher._link.backlog.first < 20:
        pass
    sys.settrace(trace)
    try:
        publisher.send({"mu": [20, 100.0]})
    except sr.InputError as error:
        assert "is closed" in str(error)
    sys.settrace(None)
    if next(lines) <= chain:
        break
"""
FULL_DISK = """
import resource, sys, streamrelabel as sr
publisher = sr.Publisher(sys.argv[1], "r", chains=1, components="mu[k]")
publisher.send_many({"mu": [[1.0, 2.0]] * 100})
resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
publisher.close(timeout=0)
print("closed", flush=True)
if input() == "room":
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
"""


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path / "spool"))
    return tmp_path / "spool"


def python(code, *arguments):
    result = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, timeout=DEADLINE
    )
    assert (result.returncode, result.stderr) == (0, "")


def test_1024_chains_need_under_256_files(service, run):
    python(MANY_CHAINS, service.address, run)
    draws = [(draw.chain, draw.index, *sorted(draw.values["mu"])) for draw in received(service.address, run)]
    assert sorted(draws) == [(chain, draw, draw, 10 + chain) for chain in range(1024) for draw in range(3)]


def test_close_from_a_signal_handler_delivers_wherever_it_interrupts_send(service, run):
    python(INTERRUPTED, service.address, run)
    report, draws = final_report(service.address, run), received(service.address, run)
    assert len(report["draws"]) > 20
    assert set(report["draws"].values()) == {20, 21}
    assert all(draw.values["mu"].min() == draw.index for draw in draws)


def test_draws_are_saved_in_another_folder_when_the_spool_refuses_them(
    service, run, cli, tmp_path, spool, monkeypatch
):
    spool.write_text("a file in the way")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    publisher = sr.Publisher(run=run, chains=1, components=COMPONENTS)
    publisher.send_many(values := switching(100))
    with pytest.warns(sr.StreamWarning, match="They are saved"):
        publisher.close(timeout=0)
    assert cli("deliver", *tmp_path.glob("*.draws"), "--address", service.address).returncode == 0
    np.testing.assert_array_equal(as_sent(received(service.address, run)), values["mu"])


@pytest.mark.parametrize("then", ["service", "room"])
def test_with_every_disk_full_the_draws_wait_in_memory(own_service, spool, then):
    service, pipes = own_service(), dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    code = f"from streamrelabel.client import link\nlink.PATIENCE_SECONDS = 0.5\n{FULL_DISK}"
    with subprocess.Popen([sys.executable, "-c", code, service.address], text=True, **pipes) as sampler:
        assert sampler.stdout.readline() == "closed\n"
        if then == "service":
            assert len(received(service.start().address, "r")) == 100
        heard = sampler.communicate(f"{then}\n", DEADLINE)[1]
    assert "stay in memory" in heard
    assert "LOST" not in heard
    assert len(list(spool.glob("*"))) == (then == "room")


@pytest.mark.parametrize(("harm", "named"), [("flip", "40 to 40"), ("cut", "99 to 99")])
def test_deliver_names_damaged_draws_and_can_send_the_rest(service, run, cli, spool, harm, named):
    publisher, means = sr.Publisher(run=run, chains=1, components=COMPONENTS), switching(100)["mu"]
    publisher.send_many({"mu": means})
    with pytest.warns(sr.StreamWarning):
        publisher.close(timeout=0)
    (path,) = spool.iterdir()
    flip_bit(path, means[40].tobytes()) if harm == "flip" else path.write_bytes(path.read_bytes()[:-44])
    refused = cli("deliver", "--address", service.address)
    assert (refused.returncode, f"draws {named}" in refused.stderr) == (1, True)
    assert cli("deliver", "--skip-damaged", "--address", service.address).returncode == 0
    draws = received(service.address, run)
    assert [draw.index for draw in draws] == [index for index in range(100) if index != int(named[:2])]
    np.testing.assert_array_equal(as_sent(draws), means[[draw.index for draw in draws]])


def test_a_spool_that_is_damaged_while_sampling_leaves_a_gap_and_no_wrong_value(
    own_service, spool, monkeypatch
):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 1000)
    service, means = own_service(), switching(100)["mu"]
    with (
        pytest.warns(sr.StreamWarning) as heard,
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
    ):
        publisher.send_many({"mu": means})
        flip_bit(next(spool.iterdir()), means[40].tobytes())
        service.start()
    assert "draws 40 to 40" in str(heard[0].message)
    np.testing.assert_array_equal(as_sent(received(service.address, "r")), np.delete(means, 40, 0))
