import multiprocessing
import pickle
import shlex
import signal
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq

import streamrelabel as sr
from streamrelabel.client import backlog
from tests.running import DEADLINE, eventually
from tests.streams import COMPONENTS, as_sent, bare_socket, final_report, received, switching


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_SPOOL", str(tmp_path / "spool"))
    return tmp_path / "spool"


def test_importing_it_loads_no_heavy_library():
    code = "import sys; from streamrelabel import Publisher; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numpy", "zmq", "msgpack"} <= set(loaded)
    assert not {"numba", "scipy", "rich", "click", "sqlite3"} & set(loaded)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"mu": [1.0, 2.0, 3.0]}, r"mu has shape \(3,\) but had \(2,\)"),
        ({"mu": [1.0, 2.0], "nu": 1}, "nu is new"),
        ({"mu": ["a", "b"]}, "only real numbers"),
        ([1.0, 2.0], "must map names to arrays"),
    ],
)
def test_a_draw_that_does_not_fit_raises_and_the_chain_goes_on(service, run, second, cause):
    with sr.Publisher(service.address, run, 3, chains=1, components=COMPONENTS) as publisher:
        publisher.send({"mu": [1.0, 2.0]})
        with pytest.raises(sr.InputError, match=f"run '{run}', chain 3: .*{cause}"):
            publisher.send(second)
        publisher.send({"mu": [1, 2]})
    assert [draw.index for draw in received(service.address, run)] == [0, 1]


def test_wrong_options_are_errors_with_no_service_there():
    with pytest.raises(sr.InputError, match="did you mean 'components'"):
        sr.Publisher(run="r", component="mu[k]")
    with pytest.raises(sr.InputError, match="is not an address"):
        sr.Publisher("http://127.0.0.1:80/x", "r")
    with pytest.raises(sr.InputError, match=r"run 'r', chain 0: .*did you mean 'mu'"):
        sr.Publisher(run="r", components="mus[k]").send({"mu": [1.0, 2.0]})


def test_a_reused_buffer_is_copied(service, run):
    mu = np.array([0.0, 100.0])
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher:
        for mu[0] in range(50):
            publisher.send({"mu": mu})
    assert as_sent(received(service.address, run))[:, 0].tolist() == list(range(50))


@pytest.mark.slow
def test_with_no_service_the_backlog_spills_and_one_command_delivers_it(own_service, cli, spool, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 2**20)
    service, values = own_service(), switching(300_000)  # 12 MB
    publisher = sr.Publisher(service.address, "../a run", chains=1, components=COMPONENTS)
    tracemalloc.start()
    for part in np.split(values["mu"], 300):
        publisher.send_many({"mu": part})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**20
    with pytest.warns(sr.StreamWarning, match="300,000 draws were not acknowledged") as heard:
        publisher.close(timeout=0.1)
    assert len(list(spool.iterdir())) == 1
    service.start()
    assert cli(*shlex.split(str(heard[0].message).partition("sends them: streamrelabel ")[2])).returncode == 0
    assert not list(spool.iterdir())
    with sr.Subscriber(service.address, "../a run", timeout=DEADLINE) as subscriber:
        blocks = [np.take_along_axis(b.values["mu"], b.permutation.argsort(), 1) for b in subscriber.blocks()]
    np.testing.assert_array_equal(np.concatenate(blocks), values["mu"])


@pytest.mark.slow
def test_a_frozen_service_blocks_nothing_and_gets_everything_when_it_thaws(own_service, spool, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 2**16)
    service, values = own_service().start(), switching(20_000)
    with sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher:
        publisher.send({"mu": values["mu"][0]})
        next(sr.Subscriber(service.address, "r", timeout=DEADLINE).draws())
        service.process.send_signal(signal.SIGSTOP)
        try:
            for mu in values["mu"][1:]:
                publisher.send({"mu": mu})
            assert list(spool.iterdir())
        finally:
            service.process.send_signal(signal.SIGCONT)
    assert not list(spool.iterdir())
    np.testing.assert_array_equal(as_sent(received(service.address, "r")), values["mu"])


@pytest.mark.slow
def test_a_spool_folder_that_cannot_be_written_costs_a_warning_and_no_draws(own_service, spool, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 1000)
    spool.write_text("a file in the way")
    service = own_service()
    with sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher:
        with pytest.warns(sr.StreamWarning, match="stay in memory"):
            publisher.send_many(switching(100))
        service.start()
    assert len(received(service.address, "r")) == 100


def test_deliver_names_a_file_that_is_not_a_spool(service, cli, tmp_path):
    (path := tmp_path / "notes.draws").write_text("hello")
    assert "not a file of unsent draws" in cli("deliver", path, "--address", service.address).stderr
    assert path.exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("how", ["fork", "spawn"])
def test_it_works_in_a_worker_process_that_never_closes_it(service, run, how):
    publishers = [sr.Publisher(service.address, run, c, chains=2, components=COMPONENTS) for c in range(2)]
    context = multiprocessing.get_context(how)
    workers = [context.Process(target=each.send_many, args=(switching(30),)) for each in publishers]
    for worker in workers:
        worker.start()
    for worker, publisher in zip(workers, publishers, strict=True):
        worker.join()
        publisher.close()
    assert final_report(service.address, run)["draws"] == {"0": 30, "1": 30}


def test_a_copy_of_a_used_publisher_carries_on_with_its_chain(service, run):
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(switching(5))
        copy = pickle.loads(pickle.dumps(publisher))
    with copy:
        copy.send_many(switching(5))
    assert [draw.index for draw in received(service.address, run)] == list(range(10))


def test_a_sampler_busy_in_python_does_not_hold_its_last_draw_back(service, run):
    code = (
        f"import streamrelabel as sr\np = sr.Publisher({service.address!r}, {run!r}, components='mu[k]')\n"
        "for i in range(1000): p.send({'mu': [1.0, 2.0]})\nwhile True: pass"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as sampler:
        try:
            assert any(d.index == 999 for d in sr.Subscriber(service.address, run, timeout=DEADLINE).draws())
        finally:
            sampler.kill()


@pytest.mark.slow
def test_a_long_absence_of_the_service_is_mentioned_once(own_service, monkeypatch):
    monkeypatch.setattr("streamrelabel.client.link.ABSENCE_SECONDS", 0.1)
    service = own_service()
    with (
        warnings.catch_warnings(record=True, action="always") as heard,
        sr.Publisher(service.address, "r", chains=1, components=COMPONENTS) as publisher,
    ):
        publisher.send_many(switching(5))
        eventually(lambda: publisher.send_many(switching(0)) or heard)
        monkeypatch.undo()
        service.start()
    assert [f"no service answers at {service.address}" in str(each.message) for each in heard] == [True]
    assert len(received(service.address, "r")) == 5


def test_close_waits_for_a_service_that_is_still_starting(own_service, monkeypatch):
    monkeypatch.setattr("streamrelabel.client.link.PATIENCE_SECONDS", 2)
    service = own_service()
    publisher = sr.Publisher(service.address, "r", chains=1, components=COMPONENTS)
    with ThreadPoolExecutor() as pool, bare_socket(zmq.ROUTER) as silent:
        silent.bind(service.address)
        silent.rcvtimeo = 10_000
        publisher.send_many(switching(5))
        closing = pool.submit(publisher.close)
        for _ in range(8):  # an `open` every half second, for twice the patience
            route, _ = silent.recv_multipart()
        assert not closing.done()
        silent.send_multipart([route, msgpack.packb({"type": "welcome", "stored": 5, "stop": False})])
        silent.send_multipart(
            [route, msgpack.packb({"type": "ack", "stored": 5, "stop": True, "closed": True})]
        )
        closing.result()
    assert publisher.should_stop


def test_an_absent_service_is_waited_for_once_and_not_once_a_chain(spool, monkeypatch):
    publishers = [sr.Publisher(run="r", chain=chain, components=COMPONENTS) for chain in range(40)]
    for publisher in publishers:
        publisher.send_many(switching(1))
    eventually(lambda: publishers[0]._link._channel.silence)
    for patience, publisher in zip([0.1] + [10 * DEADLINE] * 39, publishers, strict=True):
        monkeypatch.setattr("streamrelabel.client.link.PATIENCE_SECONDS", patience)
        with pytest.warns(sr.StreamWarning, match="They are saved"):
            publisher.close(timeout=10 * DEADLINE)
    assert len(list(spool.iterdir())) == 40
