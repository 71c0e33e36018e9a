import os
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.running import DEADLINE
from tests.streams import final_report, received


def start(name, *arguments, address="", flags=()):
    command = [sys.executable, *flags, ROOT / "examples" / name, *arguments]
    environment = os.environ | {"STREAMRELABEL_ADDRESS": address}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_the_consumer_gets_the_samplers_three_means(service):
    consumer = start("consumer.py", address=service.address)
    try:
        assert start("own_sampler.py", address=service.address).communicate(timeout=DEADLINE) == ("", "")
        means, verdict = consumer.communicate(timeout=DEADLINE)[0].splitlines()
    finally:
        consumer.kill()
    assert means.startswith("4000 draws")
    np.testing.assert_allclose(sorted(map(float, means.split()[-3:])), [-4, 0, 5], atol=0.5)
    relabelled, raw = map(float, re.findall(r"\d\.\d+", verdict))
    assert verdict.startswith("converged")
    assert relabelled < 1.01 < 1.5 < raw


def test_the_bare_sender_imports_nothing_of_ours_and_loses_nothing(service):
    sender = start("bare_sender.py", service.plain_address, flags=["-X", "importtime"])
    imported = {line.split("|")[-1].strip() for line in sender.communicate(timeout=DEADLINE)[1].splitlines()}
    assert "zmq" in imported
    assert "streamrelabel" not in imported
    mu = np.array([draw.values["mu"] for draw in received(service.address, "bare")])
    assert len(mu) == 2000
    assert mu.std(axis=0).max() < 1.5
    assert [chain["gaps"] for chain in final_report(service.address, "bare")["chains"]] == [0, 0]
