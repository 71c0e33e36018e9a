import json

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.cli.main import SECTIONS
from tests.running import eventually
from tests.streams import COMPONENTS, final_report, publish, switching


@pytest.fixture
def command(cli, service, monkeypatch):
    monkeypatch.setenv("STREAMRELABEL_ADDRESS", service.address)
    return cli


@pytest.fixture
def converged(service, run):
    for chain in range(4):
        publish(service.address, run, chain, count=1000, chains=4)
    return run


@pytest.mark.slow
def test_status_gives_the_report_that_subscribers_get(command, service, converged):
    assert json.loads(command("status", converged, "--json").stdout) == final_report(
        service.address, converged
    )
    assert "mu[2]" in command("status", converged).stdout
    assert converged in command("status").stdout
    assert f"did you mean '{converged}'" in command("status", converged + "x").stderr


def test_status_offers_classification_probabilities(command, service, run):
    with sr.Publisher(
        service.address, run, chains=1, components=COMPONENTS, labels="z", method="order"
    ) as chain:
        chain.send_many({"mu": [[1.0, 2], [2, 1], [1, 2], [2, 1]], "z": [[0, 1], [1, 0], [0, 1], [1, 1]]})
    final_report(service.address, run)
    report = json.loads(command("status", run, "--classification").stdout)
    np.testing.assert_allclose(report["classification"]["z"], [[1, 0], [0.25, 0.75]])


def test_a_classification_too_large_for_a_message_points_to_export(command, service, run):
    with sr.Publisher(service.address, run, chains=1, labels="z", k=100) as chain:
        chain.send({"z": np.arange(20_001) % 100})
    final_report(service.address, run)
    report = json.loads(command("status", run, "--classification").stdout)
    assert report["classification"] is None
    assert "2,000,100 probabilities do not fit a message: use `export`" in report["warnings"][-1]


def test_watch_prints_plain_lines_into_a_pipe(command, converged):
    output = command("watch", converged).stdout
    assert output.splitlines()[-1].startswith(f"{converged}: converged, 4,000 draws, R-hat 1.00")
    assert "\x1b" not in output


@pytest.mark.slow
def test_wait_has_a_code_for_each_outcome(command, service, converged):
    publish(service.address, f"{converged}-short", count=10, chains=1)
    assert command("wait", converged).returncode == 0
    assert command("wait", f"{converged}-short").returncode == 3
    assert command("wait", f"{converged}-absent", "--timeout=0.2").returncode == 4
    assert command("wait", converged, "--next", "--timeout=0.5").returncode == 4


def test_stop_reaches_every_publisher_and_later_ones(command, service, run):
    publishers = [sr.Publisher(service.address, run, chain, components=COMPONENTS) for chain in range(3)]
    for publisher in publishers[:2]:
        publisher.send_many(switching(5))
    eventually(lambda: command("status", run).returncode == 0)
    assert not any(publisher.should_stop for publisher in publishers)
    assert command("stop", run).returncode == 0
    publishers[2].send_many(switching(5))
    eventually(lambda: all(publisher.should_stop for publisher in publishers))
    for publisher in publishers:
        publisher.close()


def test_an_absent_service_is_one_line(cli):
    result = cli("status")
    assert result.returncode == 1
    assert result.stderr.startswith("Error: no service answers at tcp://127.0.0.1:")
    assert len(result.stderr.splitlines()) == 1


def test_help_lists_every_command(cli):
    listed = {line.split()[0] for line in cli("--help").stdout.splitlines() if line.startswith("  ")}
    assert listed >= {name for names in SECTIONS.values() for name in names}
