"""The cache on disk, seen from new processes that import a package of two small kernels."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

INNER = """
from streamrelabel.kernels.compiled import kernel
STEP = 1
@kernel()
def inner(x):
    return x * {factor}
"""
OUTER = """
from streamrelabel.kernels.compiled import kernel
from toy.inner import STEP, inner
@kernel()
def outer(x):
    return inner(x) + STEP * {steps}
"""
CALL = "print(outer({x}), 'loaded' if outer.versions[type({x}),].dispatcher.stats.cache_hits else 'compiled')"
# Room for a kernel's index, but not for its code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
OTHER_NUMBA = "import numba; numba.__version__ += '.1'"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "toy").mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def install(name, source):
        path = tmp_path / "toy" / name
        if not path.exists() or path.read_text() != source:
            path.write_text(source)

    def run(*preludes, factor=10, steps=1, x=1):
        install("inner.py", INNER.format(factor=factor))
        install("outer.py", OUTER.format(steps=steps))
        code = "\n".join([*preludes, "from toy.outer import outer", CALL.format(x=x)])
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("compiling") == done.stdout.count("compiled"), done.stderr
        return done.stdout.strip()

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


def test_an_upgrade_whose_first_start_saved_only_an_index_does_not_run_the_old_code(start, tmp_path):
    assert start() == "11 compiled"
    assert start(FULL_DISK, steps=50) == "60 compiled"
    assert [len(list(tmp_path.rglob(files))) for files in ("*.nbi", "*.nbc")] == [2, 1]
    assert [start(steps=50), start(steps=50)] == ["60 compiled", "60 loaded"]


def test_code_that_another_numba_compiled_is_not_loaded(start):
    starts = [start(OTHER_NUMBA), start(FULL_DISK), start(), start()]
    assert starts == ["11 compiled", "11 compiled", "11 compiled", "11 loaded"]


def test_code_for_other_types_has_a_file_of_its_own_and_is_not_loaded_from_another(start, tmp_path):
    assert start() == "11 compiled"
    (for_integers,) = tmp_path.rglob("*.nbc")
    assert start(x=1.5) == "16.0 compiled"
    (for_floats,) = set(tmp_path.rglob("*.nbc")) - {for_integers}
    for_floats.write_bytes(for_integers.read_bytes())
    assert [start(x=1.5), start(x=1.5)] == ["16.0 compiled", "16.0 loaded"]


def cut_short(content):
    return content[: len(content) // 2]


def zero_a_stretch(content):
    at = len(content) // 4
    return content[:at] + bytes(64) + content[at + 64 :]


@pytest.mark.parametrize(
    ("files", "damage"), [("*.nbi", cut_short), ("*.nbc", cut_short), ("*.nbc", zero_a_stretch)]
)
def test_a_damaged_cache_is_compiled_again(start, tmp_path, files, damage):
    start()
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == ["11 compiled", "11 loaded"]


def test_another_packages_compiling_is_not_announced(start):
    assert [start(), start("import numba, toy.outer; numba.njit(lambda: 1)()")] == [
        "11 compiled",
        "11 loaded",
    ]


def test_another_packages_object_mode_block_compiles_undisturbed(start):
    """PyMC 6 has such blocks in its models."""
    block = "@numba.njit\ndef f():\n    with numba.objmode(y='intp'):\n        y = len({1: 2})\n    return y"
    assert start("import numba, toy.outer", block, "assert f() == 1") == "11 compiled"


def test_compiling_is_announced_after_the_same_source_is_installed_again(start, tmp_path):
    start()
    os.utime(tmp_path / "toy/outer.py", (1, 1))
    assert [start(), start()] == ["11 compiled", "11 loaded"]


def test_compiling_for_a_second_kind_of_argument_is_announced_though_the_first_was_loaded(start):
    first_call = "from toy.outer import outer; assert outer(1) == 11"
    starts = [start(), start(first_call, x=1.5), start(first_call, x=1.5), start(x=1.5)]
    assert starts == ["11 compiled", "16.0 compiled", "16.0 loaded", "16.0 loaded"]
