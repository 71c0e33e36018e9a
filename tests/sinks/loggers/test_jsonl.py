import json
from pathlib import Path

import numpy as np
import pytest

import streamrelabel as sr
from tests.running import DEADLINE
from tests.sinks.logged import finished_run, in_background
from tests.streams import COMPONENTS, final_report, received, switching


def strict(line):
    return json.loads(line, parse_constant=pytest.fail)


@pytest.mark.slow
def test_every_draw_is_a_line_and_the_final_report_is_the_last(cli, service, run):
    report = finished_run(service.address, run, names=['a "b"\nc'])
    result = cli("log", run, "--to=jsonl", "--address", service.address)
    assert (result.returncode, result.stderr) == (0, "")
    *draws, last = map(strict, result.stdout.splitlines())
    assert last == {"type": "report", **report}
    fields = ("chain", "index", "warmup", "diverging", "provisional", "flagged", "margin")
    assert draws == [
        {
            "type": "draw",
            **{name: getattr(draw, name) for name in fields},
            "logp": None,
            "permutation": draw.permutation.tolist(),
            "values": {name: array.tolist() for name, array in draw.values.items()},
        }
        for draw in received(service.address, run)
    ]
    alone = cli("log", run, "--to=jsonl", "--no-draws", "--address", service.address)
    assert list(map(strict, alone.stdout.splitlines())) == [last]


@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
def test_a_pipe_sees_each_draw_at_once_with_null_for_what_is_not_finite(service, run):
    with in_background("log", run, "--to=jsonl", "--address", service.address) as log:
        assert log.stderr.readline().startswith(f"Warning: waiting, as there is no run '{run}'")
        lines = map(strict, log.stdout)
        draws = (line for line in lines if line["type"] == "draw")
        with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher:
            publisher.send({"mu": [1.0, 2.0], "n": 2**60 + 1}, logp=-1.5)
            assert next(draws)["values"] == {"mu": [1, 2], "n": 2**60 + 1}
            publisher.send({"mu": [np.nan, np.inf], "n": 0}, logp=-np.inf)
            odd = next(draws)
            assert (odd["values"]["mu"], odd["logp"], odd["flagged"]) == ([None, None], None, True)
        assert list(lines)[-1] == {"type": "report", **final_report(service.address, run)}
        assert log.wait(DEADLINE) == 0


def test_a_closed_pipe_ends_it_quietly_while_the_run_goes_on(service, run):
    with sr.Publisher(service.address, run, chains=1, components=COMPONENTS) as publisher:
        publisher.send_many(switching(5000))
        with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
            next(subscriber.draws())
        with in_background("log", run, "--to=jsonl", "--address", service.address) as log:
            assert strict(log.stdout.readline())["ended"] is False
            log.stdout.close()
            assert (log.wait(DEADLINE), log.stderr.read()) == (0, "")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_is_one_line(service, run):
    finished_run(service.address, run)
    with (
        Path("/dev/full").open("w") as full,
        in_background("log", run, "--to=jsonl", "--address", service.address, stdout=full) as log,
    ):
        assert log.wait(DEADLINE) == 1
        assert log.stderr.read() == "Error: cannot write to standard output: No space left on device\n"
