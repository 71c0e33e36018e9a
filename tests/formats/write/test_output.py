import errno
import itertools
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import pytest

from streamrelabel.errors import InputError
from streamrelabel.formats.write.output import Output
from tests.formats.writing import in_turns, layout_of, output_chunk, random_values, write

FORMATS = pytest.mark.parametrize(("name", "stan"), [("a.nc", False), ("a.csv", False), ("a.csv", True)])


@FORMATS
def test_a_failure_midway_leaves_the_old_files_and_nothing_else(tmp_path, name, stan):
    values = random_values(30, 0)
    write(tmp_path / name, in_turns({0: values}), stan=stan)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupted():
        yield output_chunk(0, 0, random_values(5, 1))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Output(tmp_path / name, stan=stan).write(layout_of(values), interrupted(), {})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stan", "draws"),
    # With few draws NetCDF's structure overflows, and with many its data.
    [("a.nc", False, 100), ("a.nc", False, 1000), ("a.csv", False, 100), ("a.csv", True, 100)],
)
def test_running_out_of_room_is_explained_and_leaves_nothing(tmp_path, name, stan, draws):
    script = f"""
import pathlib, resource, sys
from streamrelabel.errors import Error
from tests.formats.writing import *
resource.setrlimit(resource.RLIMIT_FSIZE, ({200 * draws}, {200 * draws}))
try:
    chunks = [output_chunk(n, 0, random_values({draws}, n)) for n in range(4)]
    write(pathlib.Path(sys.argv[1]), chunks, stan={stan})
except Error as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", script, tmp_path / name], capture_output=True, text=True
    )
    assert done.stdout == f"cannot write {tmp_path / name}: File too large\n"
    assert (done.returncode, done.stderr) == (0, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_lands_in_one_of_h5pys_finalisers_still_interrupts(tmp_path, monkeypatch, name):
    class Finaliser:
        def __del__(self):
            signal.raise_signal(name)

    def write_and_finalise(dataset, *arguments, write=h5py.Dataset.__setitem__):
        write(dataset, *arguments)
        Finaliser()

    monkeypatch.setattr(h5py.Dataset, "__setitem__", write_and_finalise)
    before = signal.signal(name, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path / "a.nc", in_turns({0: random_values(3, 0)}))
        assert signal.getsignal(name) is signal.default_int_handler
    finally:
        signal.signal(name, before)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@FORMATS
def test_memory_does_not_grow_with_the_number_of_draws(tmp_path, monkeypatch, name, stan):
    monkeypatch.setattr("streamrelabel.formats.write.staging._HELD_BYTES", 2**15)
    monkeypatch.setattr("streamrelabel.formats.write.staging._READ_BYTES", 2**15)
    values = random_values(200, 0)

    def peak(rounds):
        chunks = (output_chunk(chain, 200 * n, values) for n in range(rounds) for chain in (0, 1))
        tracemalloc.start()
        Output(tmp_path / name, stan=stan).write(layout_of(values), chunks, {})
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(20) < 1.5 * peak(2)


def test_an_input_is_not_overwritten_under_any_name(tmp_path):
    (original := tmp_path / "mix_1.csv").write_text("mu\n1\n")
    (tmp_path / "link.csv").symlink_to(original)
    for out, stan, inputs in [
        (original, False, [original]),
        (original, False, [tmp_path / "link.csv"]),
        (original, False, [tmp_path]),
        (tmp_path / "mix.csv", True, [original]),
    ]:
        with pytest.raises(InputError, match=r"mix_1\.csv is among the inputs"):
            Output(out, stan=stan, inputs=inputs)


@pytest.mark.parametrize(
    ("name", "stan", "message"),
    [
        ("out.parquet", False, r"end the name in \.nc or \.csv"),
        ("out.nc", True, r"Stan CSV .* end the name in \.csv"),
        ("absent/out.csv", False, "there is no folder"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(tmp_path, name, stan, message):
    with pytest.raises(InputError, match=message):
        Output(tmp_path / name, stan=stan)


@pytest.mark.parametrize(("refusals", "name"), [(1, "a.csv"), (99, "a (2).csv")])
def test_a_file_that_windows_holds_open_costs_no_draws(tmp_path, monkeypatch, recwarn, refusals, name):
    (path := tmp_path / "a.csv").write_text("earlier")
    tries, replace = itertools.count(), Path.replace

    def as_on_windows(draft, target):
        if target == path and next(tries) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert write(path, in_turns({0: random_values(3, 0)})) == [tmp_path / name]
    assert (tmp_path / name).read_text().count("\n") == 4
    assert (
        (path.read_text() == "earlier") == (name != "a.csv") == any(name in str(w.message) for w in recwarn)
    )
