"""Telling a file's format by its contents, and naming the formats that cannot be read."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TypeAlias

from streamrelabel.errors import Error, InputError, StreamWarning
from streamrelabel.formats.read.cells import is_blank
from streamrelabel.formats.read.coda import CHAIN_LINE, INDEX_LINE, INDEX_NAME
from streamrelabel.formats.read.lines import Lines, check_unpacked, read_blocks

Kind: TypeAlias = Literal[
    "table", "index", "chain", "hdf5", "netcdf3", "zarr", "json", "npz", "npy", "parquet", "feather", "r"
]

SIGNATURES: dict[bytes, Kind] = {
    b"\x89HDF": "hdf5",
    b"CDF\x01": "netcdf3",
    b"CDF\x02": "netcdf3",
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "feather",
    b"FEA1\0": "feather",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
}
_R = re.compile(rb"(RD[ABX][23]\r?\n)?([XB]\n.?\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)", re.DOTALL)
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')
_SAVE = "save the draws as CSV or NetCDF"
_REFUSED = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded because it can run code: {_SAVE}",
    rb"\xd0\xcf\x11\xe0": "a workbook: save the sheet as CSV",
    rb"MATLAB \d": f"a MATLAB file: {_SAVE}",
    rb"7JL": "a serialised Julia object: save the chains with CSV.write",
    rb"\x0b\x0e\x0a[\x0c\xc1]": "in the format of R's qs package: save the draws with saveRDS",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.){257}ustar": "an archive: unpack it first",
    rb"SQLite format 3": "an SQLite database: if it is a store, use `streamrelabel export`",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML: give the file of draws itself",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a document or a picture: give the file of draws itself",
}


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def kind_of(path: Path, encoding: str | None) -> Kind:
    """Return a file's format. "index" and "chain" are CODA's, and "table" is delimited text."""
    if is_zarr(path):
        return "zarr"
    start = next(read_blocks(path), b"")[:4096]
    if kind := next((kind for mark, kind in SIGNATURES.items() if start.startswith(mark)), None):
        return _zip_kind(path) if kind == "npz" else kind
    if _R.match(start):
        return "r"
    if cause := next((cause for mark, cause in _REFUSED.items() if re.match(mark, start)), None):
        raise InputError(f"{path} is {cause}")
    lines = Lines(path, encoding)
    text = lines.feed(start) + lines.held
    if _JSON.match(text):
        return "json"
    line = next((line for line in text.split("\n") if not is_blank(line)), "")
    if INDEX_LINE.fullmatch(line) and (INDEX_NAME.fullmatch(path.name) or line.split()[-2] == "1"):
        return "index"
    return "chain" if CHAIN_LINE.fullmatch(line) else "table"


def _zip_kind(path: Path) -> Kind:
    with unreadable_as(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        names, size = archive.namelist(), sum(each.file_size for each in archive.infolist())
    if names and all(name.endswith(".npy") for name in names):
        check_unpacked(path, size)
        return "npz"
    if {"xl/workbook.xml", "content.xml"}.intersection(names):
        raise InputError(f"{path} is a workbook: save the sheet as CSV")
    raise InputError(f"{path} is a zip archive: unpack it first")


@contextmanager
def only_our_warnings() -> Iterator[None]:
    """Drop what other packages' readers warn of, which speaks of their own arguments."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for each in caught:
        if issubclass(each.category, StreamWarning):
            warnings.warn(each.message, stacklevel=1)


@contextmanager
def unreadable_as(path: Path | str, what: str) -> Iterator[None]:
    """Name the file in whatever another package's reader raises: a damaged file can make it anything."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        cause = next(iter(str(error).splitlines()), "")[:200] or type(error).__name__
        raise InputError(f"cannot read {path} as {what}: {cause}") from None
