import json
import os
import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.running import DEADLINE
from tests.streams import final_report

pytestmark = pytest.mark.integration


def test_chains_on_dask_workers_run_until_they_have_converged(service):
    command = [sys.executable, ROOT / "examples/dask_chains.py"]
    environment = {**os.environ, "STREAMRELABEL_ADDRESS": service.address}
    output = subprocess.check_output(command, env=environment, text=True, timeout=2 * DEADLINE)

    counts = json.loads(re.match(r"converged after (\[.*\]) draws", output)[1])
    assert max(counts) < 1_000_000
    report = final_report(service.address, "dask")
    assert report["draws"] == {str(chain): count - 100 for chain, count in enumerate(counts)}
    assert report["max_rhat_raw"] > 1.5 > 1.05 > report["max_rhat"]
    means = sorted(each["mean"] for each in report["variables"] if each["variable"] == "mu")
    assert means == pytest.approx([-4, 0, 4], abs=0.15)
