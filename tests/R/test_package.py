"""The R package as a user installs it, with real JAGS. Its own tests are in streamrelabel/R/tests."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.manual import blocks
from tests.running import DEADLINE
from tests.streams import final_report, received

pytestmark = pytest.mark.integration

PACKAGE = ROOT / "streamrelabel" / "R"
HELPERS = f'library(streamrelabel); source("{PACKAGE}/tests/testthat/helper.R");'


@pytest.fixture(scope="module")
def environment(tmp_path_factory, service):
    """The environment of an R that has the package, the command and a service."""
    library = tmp_path_factory.mktemp("library")
    subprocess.run(["R", "CMD", "INSTALL", f"--library={library}", PACKAGE], check=True, capture_output=True)
    return os.environ | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "R_LIBS": str(library),
        "STREAMRELABEL_ADDRESS": service.address,
    }


def run_r(script, environment, folder):
    (folder / "script.R").write_text(script)
    result = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_package_passes_r_cmd_check(environment, tmp_path, reference):
    def r_cmd(*arguments):
        return subprocess.run(
            ["R", "CMD", *arguments], cwd=tmp_path, env=alone, capture_output=True, text=True
        )

    # An empty repository, or the check would ask CRAN about the dependencies.
    (index := tmp_path / "src" / "contrib").mkdir(parents=True)
    (index / "PACKAGES").touch()
    (profile := tmp_path / "profile.R").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))')
    alone = environment | {
        "STREAMRELABEL_ADDRESS": os.environ["STREAMRELABEL_ADDRESS"],  # where no service answers
        "R_PROFILE_USER": str(profile),
        "CMDSTAN_K3": str(reference / "sampler-output" / "cmdstan_k3"),
    }
    r_cmd("build", PACKAGE).check_returncode()
    check = r_cmd("check", "--no-manual", next(tmp_path.glob("*.tar.gz")))
    tests = "".join(log.read_text() for log in tmp_path.glob("*.Rcheck/tests/testthat.Rout*"))
    assert "Status: OK" in check.stdout, check.stdout + check.stderr + tests
    assert "SKIP 0 " in tests


def test_the_example_streams_exact_draws_until_they_converge(environment, service, tmp_path):
    script = (
        f'source("{ROOT}/examples/rjags.R"); writeBin(as.vector(result$draws[[2]][, "precision"]), "own")'
    )
    assert run_r(script, environment, tmp_path).startswith("converged")
    report = final_report(service.address, "rjags")
    assert report["max_rhat"] < 1.05 < 1.5 < report["max_rhat_raw"]
    draws = [draw for draw in received(service.address, "rjags") if draw.chain == 2]
    own = np.fromfile(tmp_path / "own")
    assert len(own) < 100_000
    np.testing.assert_array_equal([draw.values["precision"] for draw in draws], own[: len(draws)])
    last = draws[-1].values  # the first 30 observations come from the component at -4
    assert np.median(last["mu"][last["z"][:30].astype(int) - 1]) == pytest.approx(-4, abs=0.7)


def test_the_manuals_snippets_run(environment, tmp_path):
    setup = 'model <- jags_mixture(); fit <- rjags::coda.samples(model, c("w", "mu", "z"), 500)'
    snippets = [*blocks("README.md", "r"), *blocks("docs/r.md", "r")]
    output = run_r("\n".join([HELPERS, setup, *snippets]), environment, tmp_path)
    assert '"converged"' in output
    assert "Empirical mean" in output


def test_ctrl_c_returns_the_draws_so_far_and_leaves_no_process(environment, run):
    script = f"""{HELPERS}
        result <- relabel_jags(jags_mixture(), "mu", 1e9, "mu[k]", thin = 50, run = "{run}")
        cat(result$report$k, coda::niter(result$draws) > 0, length(ps::ps_children(ps::ps_handle())))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(["Rscript", "-e", script], env=environment, **pipes) as r:
        try:
            assert any(re.match(rf"{run}: \w+, [\d,]+ draws", line) for line in r.stderr)
            r.send_signal(signal.SIGINT)
            assert r.communicate(timeout=DEADLINE)[0] == "3 TRUE 0"
        finally:
            r.kill()
