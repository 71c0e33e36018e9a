"""A type checker accepts right calls of the public interface, and rejects misspelt ones."""

import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.slow

PROGRAM = """
import numpy as np
import streamrelabel as sr
from streamrelabel.adapters.pymc import stream

relabeller = sr.Relabeller(["mu[k]"], labels="z", method="minvar", pivot={"mu": [1.0, 2.0]})
index: int = relabeller.update({"mu": np.zeros(2)}, chain="a").index
with sr.Publisher(run="mix", chains=4, components="mu[k]", labels=["z"], min_ess=1000) as publisher:
    publisher.send({"mu": [1.0, 2.0]}, logp=-1.0)
for report in sr.Subscriber(run="mix").reports():
    reason: str = report["reason"]
    report["raeson"]  # wrong
sr.relabel(object(), "mu[k]", refine=True, labels="z")
stream(print, run="mix", components=["mu[k]"], auto_stop=True)

sr.Publsher()  # wrong
sr.Relabeller("mu[k]", lables="z")  # wrong
sr.Relabeller("mu[k]", method=3)  # wrong
sr.Relabeller("mu[k]", min_ess=1000)  # wrong
sr.Publisher(lables="z")  # wrong
sr.Publisher(method=3)  # wrong
sr.relabel(object(), lables="z")  # wrong
sr.relabel(object(), method=3)  # wrong
stream(print, lables="z")  # wrong
stream(print, method=3)  # wrong
"""


def test_mypy_rejects_the_wrong_lines_and_no_others():
    flags = ["--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'user'}"]
    command = [sys.executable, "-m", "mypy", *flags, "-c", PROGRAM]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    lines = PROGRAM.splitlines()
    rejected = {lines[int(number) - 1] for number in re.findall(r"^<string>:(\d+): error", output, re.M)}
    assert rejected == {line for line in lines if line.endswith("# wrong")}, output
