"""Files that are too large, or that claim to be, are refused before they are held."""

import gzip
import struct
import tracemalloc

import h5netcdf
import h5py
import numpy as np
import pytest

from streamrelabel import limits
from streamrelabel.errors import InputError
from tests.formats.reading import read

pytestmark = pytest.mark.slow

R_START = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def table(path, name, count):
    path.write_text(",".join(map(name.format, range(count))) + "\n" + ",".join(["1.5"] * count) + "\n")


def netcdf(path, chains, draws):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"chain": chains, "draw": draws}
        file.create_variable("mu", ("chain", "draw"), float, chunks=(2, 2))


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("mu", (10**9, 3), float, chunks=(9, 3))


def zipped(path, start, filler, megabytes):
    path.write_bytes(gzip.compress(start) + gzip.compress(filler * (2**20 // len(filler))) * megabytes)


FILES = {
    "500,001 columns, over the limit": lambda path: table(path, "a[{}]", limits.COLUMNS + 1),
    "60,000 variables, over the limit": lambda path: table(path, "a{}", 60_000),
    "1,000,000,000 chains, over the limit": lambda path: netcdf(path, 10**9, 10),
    "unpacks to over 16,777,216, the limit": lambda path: netcdf(path, 4, 10**10),
    "unpacks to over 16,777,216, the": hdf5,
    "unpacks to over 16,777,216,": lambda path: zipped(
        path, R_START + struct.pack(">2i", 14, 2**23), b"\0", 64
    ),
    "unpacks to over 16,777,216": lambda path: zipped(path, b'{"mu": [', b"0,", 64),
    "unpacks to over": lambda path: np.savez_compressed(path.open("wb"), mu=np.broadcast_to(0.0, (2**20, 3))),
    "objects, the limit": lambda path: zipped(
        path, R_START + struct.pack(">2i", 19, 2**18), b"\0\0\0\xfe", 1
    ),
    "comments or blank lines in a row": lambda path: zipped(path, b"", b"# c\n", 900),
    "comments or blank lines in a": lambda path: zipped(path, b"a,b\n1,2\n", b"\n", 900),
    "comments or blank lines": lambda path: zipped(path, b"", b"#" * 1023 + b"\n", 900),
}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("cause", FILES)
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 2**24)
    monkeypatch.setattr(limits, "R_OBJECTS", 1000)
    monkeypatch.setattr(limits, "COMMENT_LINES", 10_000)
    FILES[cause](path := tmp_path / "draws")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
