import subprocess

import numpy as np
import pytest

from tests.adapters.page import Ended
from tests.conftest import ROOT
from tests.running import DEADLINE

pytestmark = pytest.mark.integration


def test_rjags_streams_every_draw_and_the_switching_is_undone(service, tmp_path):
    own = tmp_path / "mu.bin"
    script = f'source("examples/rjags.R"); writeBin(as.vector(draws$mu), "{own}")'  # its last stretch
    subprocess.run(["Rscript", "-e", script, service.plain_address], cwd=ROOT, check=True, timeout=DEADLINE)
    ended = Ended(service, "rjags")

    assert ended.report["draws"] == {"1": 400, "2": 400, "3": 400}
    assert len(ended.draws) == 3 * 500
    for chain, last in enumerate(np.fromfile(own).reshape(3, 50, 3), start=1):
        np.testing.assert_allclose(ended.raw("mu", chain)[-50:], last, rtol=1e-14)
    ended.assert_switching_is_undone()
    # R counts from 1. The first 30 observations come from the component at -4.
    for chain in (1, 2, 3):
        values = ended.of_chain(chain)[-1].values
        assert np.median(values["mu"][values["z"][:30] - 1]) == pytest.approx(-4, abs=0.7)
