"""Open finished files of draws, telling their formats by their contents."""

import re
from collections.abc import Sequence
from pathlib import Path

from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import is_blank
from streamrelabel.formats.read.coda import CHAIN_LINE, INDEX_LINE, CodaIndex, CodaSource
from streamrelabel.formats.read.delimited import DelimitedSource
from streamrelabel.formats.read.finding import in_order, is_glob, tables_in, without_globs
from streamrelabel.formats.read.lines import Lines, read_blocks
from streamrelabel.formats.read.netcdf import open_netcdf
from streamrelabel.formats.read.source import Joined, Source

NETCDF_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}
_INDEX_NAME = re.compile(r"(.*?)(?:index.*|\.ind)", re.IGNORECASE)


def open_draws(paths: Sequence[Path], encoding: str | None = None) -> Source:
    """Open the files of one run. A folder or a glob stands for the files of draws that it gives.

    Chains keep the ids that their files give them, and are otherwise numbered from 0 in the order given.
    """
    files = [file for path in without_globs(paths) for file in _expand(path)]
    if not files:
        raise InputError("no file of draws was given")
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise InputError(f"{file} is given twice: a chain compared with itself would flatter R-hat")
        seen.add(file.resolve())
    kinds = {file: _kind(file, encoding) for file in files}
    if "index" in kinds.values() or all(kind == "chain" for kind in kinds.values()):
        return _open_coda(kinds, encoding)
    parts = [
        open_netcdf(file, kind) if kind in NETCDF_ENGINES.values() else DelimitedSource(file, encoding)
        for file, kind in kinds.items()
    ]
    joined = Joined(files, parts)
    # The sampler's own columns tell another run of the same model, or an earlier output, from a chain.
    tables = [part.table for part in parts if isinstance(part, DelimitedSource)]
    for table in tables[1:]:
        if difference := tables[0].difference(table):
            raise InputError(
                f"{table.path} does not have the columns of {tables[0].path} ({difference}): "
                "give the files of one run only"
            )
    return joined


def _expand(path: Path) -> list[Path]:
    if path.is_dir():
        found = tables_in(path) or _indexes_in(path) or in_order(path.glob("*.nc"))
        if not found:
            raise InputError(f"{path} holds no CSV, log, CODA or NetCDF file: name the files themselves")
        return found
    if is_glob(path):
        raise InputError(f"no file matches {path}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file, and draws are read more than once: save it first")
    return [path]


def _kind(path: Path, encoding: str | None) -> str:
    start = next(read_blocks(path), b"")[:4096]
    if engine := NETCDF_ENGINES.get(start[:4]):
        return engine
    text = Lines(path, encoding).feed(start) or start.decode(errors="replace")
    line = next((line for line in text.split("\n") if not is_blank(line)), "")
    if INDEX_LINE.fullmatch(line) and (_INDEX_NAME.fullmatch(path.name) or line.split()[-2] == "1"):
        return "index"
    return "chain" if CHAIN_LINE.fullmatch(line) else "table"


def _indexes_in(folder: Path) -> list[Path]:
    return in_order(path for path in folder.iterdir() if _INDEX_NAME.fullmatch(path.name) and path.is_file())


def _stem(index: Path) -> str:
    """What an index's name shares with its chains' names: CODAindex.txt and CODAchain1.txt."""
    found = _INDEX_NAME.fullmatch(index.name)
    return (found[1] if found else index.stem).lower()


def _is_chain_of(index: Path, path: Path) -> bool:
    name = re.escape(_stem(index)) + r"(?:(?:chain)?[-_]?\d+(?:\..*)?|\.out)"
    return path.parent == index.parent and bool(re.fullmatch(name, path.name.lower()))


def _open_coda(kinds: dict[Path, str], encoding: str | None) -> Source:
    """Pair indexes with chains. Where only one kind was given, the other is looked for beside it."""
    indexes = [path for path, kind in kinds.items() if kind == "index"]
    chains = [path for path in kinds if path not in indexes]
    if not chains:
        chains = [
            path
            for index in indexes
            for path in in_order(index.parent.iterdir())
            if _is_chain_of(index, path)
        ]
        if not chains:
            raise InputError(
                f"{indexes[0]} is a CODA index with no chain beside it: give its chains' files too"
            )
    opened: dict[Path, CodaIndex] = {}
    parts = []
    for chain in chains:
        own = [index for index in indexes or _indexes_in(chain.parent) if _is_chain_of(index, chain)]
        if len(own := own or indexes) != 1:
            raise InputError(
                f"{chain}, line 1: numbers come before any header: "
                "if it is a CODA chain, give its index file too, or else add a row of names"
            )
        if own[0] not in opened:
            opened[own[0]] = CodaIndex(own[0], encoding)
        parts.append(CodaSource(opened[own[0]], chain, encoding))
    return Joined(chains, parts)
