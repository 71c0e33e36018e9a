import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest

from streamrelabel.errors import InputError
from tests.formats.reading import read


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "a,b\n1,2\n")
    return content.getvalue()


def saved(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


REFUSED = {
    "is a Python pickle, which is never loaded": gzip.compress(pickle.dumps({"mu": [1.0]})),
    "is a workbook": zipped("xl/workbook.xml"),
    "is a zip archive: unpack": zipped("draws.csv"),
    "as .npy: Array can't be memory-mapped": saved(np.array([{}, {}])),
    "holds no draws": b'{\n "N": 3,\n "name": "run"\n}',
    "as JSON: Expecting": b'{"posterior": {"mu": [[1.5, ',
    "as Parquet": b"PAR1\x15\x04 cut short",
    r"as \.npz": zipped("mu.npy"),
    "is a web page": b"<!DOCTYPE html>\n<p>404",
    "is a Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\nsize 12\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_read_is_refused_by_its_real_cause(tmp_path, cause):
    (tmp_path / "draws.csv").write_bytes(REFUSED[cause])
    with pytest.raises(InputError, match=rf"draws\.csv {cause}"):
        read(tmp_path / "draws.csv")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_text_is_read_whatever_its_name(tmp_path, module):
    (tmp_path / "draws.rds").write_bytes(module.compress(b"a,b\n1,2\n"))
    assert read(tmp_path / "draws.rds")[0]["b"].tolist() == [2]


@pytest.mark.parametrize("name", ["X", "A", "B", "PAR1", "RDX2", "BZh1"])
def test_a_column_named_like_a_signature_is_text(tmp_path, name):
    (tmp_path / "draws.csv").write_text(f"{name},b\n2.5,3\n")
    assert read(tmp_path / "draws.csv")[0][name].tolist() == [2.5]
