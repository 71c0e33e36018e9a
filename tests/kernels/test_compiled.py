"""The cache on disk, seen from new processes that import a package of two small kernels."""

import os
import subprocess
import sys

import pytest

INNER = """
from streamrelabel.kernels.compiled import inner_kernel
STEP = 1
@inner_kernel
def inner(x):
    return x * {factor}
"""
OUTER = """
from streamrelabel.kernels.compiled import lean_kernel
from toy.inner import STEP, inner
@lean_kernel
def outer(x):
    return inner(x) + STEP
print(outer(1), "loaded" if outer.stats.cache_hits else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/outer.py").write_text(OUTER)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(factor=10):
        (tmp_path / "toy/inner.py").write_text(INNER.format(factor=factor))
        command = [sys.executable, "-B", "-m", "toy.outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return run


def test_a_kernel_is_loaded_until_one_that_it_calls_in_another_file_changes(start):
    assert [start(), start(), start(factor=20)] == ["11 compiled", "11 loaded", "21 compiled"]


def test_a_package_that_cannot_be_written_to_caches_in_the_users_folder_or_not_at_all(start, tmp_path):
    # A file in a folder's place stops even root, whom permissions do not.
    (tmp_path / "toy/__pycache__").touch()
    (tmp_path / "home").touch()
    assert start() == "11 compiled"
    (tmp_path / "home").unlink()
    assert [start(), start()] == ["11 compiled", "11 loaded"]
