import os
import shutil
import signal
import uuid
from collections import defaultdict
from pathlib import Path
from random import Random

import pytest
from hypothesis import HealthCheck, settings

from tests.running import Service, free_port, run_cli

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
ALWAYS_WHOLE = ("tests/compatibility", "tests/test_manual")


def pytest_configure():
    """Give each parallel worker a cache folder of its own, before any test module is imported.

    ArviZ 0.23 rewrites a file there on the day's first import, which fails if two processes do so at once.
    """
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        os.environ["XDG_CACHE_HOME"] = str(ROOT / ".pytest_cache" / "workers" / worker)


def pytest_addoption(parser):
    parser.addoption("--most-cases", type=int, help="run a fixed sample of this many of a slow test's cases")


def pytest_collection_modifyitems(config, items):
    """Sample the cases of slow tests, on request. Those of compatibility and of the manual all run."""
    if not (most := config.getoption("most_cases")):
        return
    cases = defaultdict(list)
    for item in items:
        if item.get_closest_marker("slow") and not item.nodeid.startswith(ALWAYS_WHOLE):
            cases[item.nodeid.partition("[")[0]].append(item)
    # At random, since an even step can miss a whole value of the innermost parameter.
    left_out = {
        item for name, own in cases.items() for item in Random(name).sample(own, max(len(own) - most, 0))
    }
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def shared():
    """The folder that holds other people's files, which is kept beside the repository."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("other people's files in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The project's own posteriors and sampler output, which tests/data/README.md describes."""
    folder = shutil.copytree(ROOT / "tests" / "data", tmp_path_factory.mktemp("reference") / "data")
    shutil.unpack_archive(folder / "files.tar.xz", folder, filter="data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep every test away from the user's own data folder, service and keys."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("STREAMRELABEL_")]:
            patch.delenv(name)
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        patch.setenv("STREAMRELABEL_ADDRESS", f"tcp://127.0.0.1:{free_port()}")
        yield


@pytest.fixture(scope="session", autouse=True)
def heed_ctrl_c():
    """A shell's background job ignores SIGINT, and so would every process that the tests start."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service that the tests share, each under its own `run` name."""
    running = Service(tmp_path_factory.mktemp("service"), "--end-after=1").start()
    yield running
    assert running.stop() == 0
    assert "Traceback" not in running.log


@pytest.fixture
def own_service(tmp_path):
    """Make a service, not yet started, for a test that kills it or gives it flags."""
    made = []

    def make(*flags):
        made.append(Service(tmp_path, *flags))
        return made[-1]

    yield make
    for each in made:
        each.stop()


@pytest.fixture
def run():
    return f"run-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def cli():
    return run_cli
