"""Open finished files of draws, telling their formats by their contents."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.coda import INDEX_NAME, CodaIndex, CodaSource
from streamrelabel.formats.read.containers import Node, source_in
from streamrelabel.formats.read.delimited import DelimitedSource
from streamrelabel.formats.read.finding import in_order, is_glob, tables_in, without_globs
from streamrelabel.formats.read.frames import FrameSource
from streamrelabel.formats.read.kinds import Kind, is_zarr, kind_of, only_our_warnings, unreadable_as
from streamrelabel.formats.read.long import unless_wide
from streamrelabel.formats.read.nodes import hdf5_nodes, json_nodes, load_json
from streamrelabel.formats.read.parquet import feather_frame, parquet_frame
from streamrelabel.formats.read.r_objects import r_nodes
from streamrelabel.formats.read.reading import UNNAMED_VALUES, Reading
from streamrelabel.formats.read.reshaping import Reshaped, slot_width
from streamrelabel.formats.read.source import Joined, Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.read.tree_files import is_arvizs, is_netcdf, open_tree
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.options import parse_options

_TITLES = {"hdf5": "NetCDF or HDF5", "netcdf3": "NetCDF", "json": "JSON", "npz": ".npz", "npy": ".npy"}


def open_draws(
    paths: Sequence[Path],
    encoding: str | None = None,
    vectors: Collection[str] = (),
    columns: str | None = None,
    select: str | None = None,
) -> Source:
    """Open the files of one run. A folder or a glob stands for the files of draws that it gives.

    Chains keep the ids that their files give them, and are otherwise numbered from 0 in the order given.
    The other arguments are those of `Reading`.
    """
    files = [file for path in without_globs(paths) for file in _expand(path)]
    if not files:
        raise InputError("no file of draws was given")
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise InputError(f"{file} is given twice: a chain compared with itself would flatter R-hat")
        seen.add(file.resolve())
    kinds = {file: kind_of(file, encoding) for file in files}
    reading = Reading(encoding, vectors, columns, select)
    if "index" in kinds.values() or (columns is None and all(kind == "chain" for kind in kinds.values())):
        return _reshaped(_open_coda(kinds, encoding), reading, files[0])
    source = _open_all(kinds, reading)
    flat = source.schema.get(UNNAMED_VALUES)
    if columns is None and flat and len(flat.shape) == 1 and (width := slot_width(source, flat.name)) > 1:
        columns = f"{flat.name}[{flat.size // width},{width}]"
        message = (
            f"{files[0]} has values missing in blocks of {width}, so it is read with --columns '{columns}'"
        )
        warnings.warn(message, StreamWarning, stacklevel=1)
        return _open_all(kinds, reading._replace(columns=columns))
    return source


def _open_all(kinds: Mapping[Path, Kind], reading: Reading) -> Source:
    files = list(kinds)
    parts = [_reshaped(_open(file, kind, reading), reading, file) for file, kind in kinds.items()]
    joined = Joined(files, parts)
    # The sampler's own columns tell another run of the same model, or an earlier output, from a chain.
    tables = [part.table for part in parts if isinstance(part, TableSource)]
    for table in tables[1:]:
        if difference := tables[0].difference(table):
            raise InputError(
                f"{table.path} does not have the columns of {tables[0].path} ({difference}): "
                "give the files of one run only"
            )
    return joined


def vector_stems(given: Mapping[str, object]) -> tuple[str, ...]:
    """Return the `vectors` to read with: the names in the options' labels and patterns."""
    options, _ = parse_options({name: given.get(name) for name in ("labels", "components")})
    return (*options.labels, *(parse_pattern(text).name for text in options.components))


def _open(path: Path, kind: Kind, reading: Reading) -> Source:
    if kind in ("table", "chain", "parquet", "feather") and reading.select is not None:
        raise InputError(f"{path} holds one table, so there is nothing to choose: leave out --select")
    if kind in ("table", "chain"):
        return unless_wide(DelimitedSource(path, reading), reading)
    title = "an R object" if kind == "r" else _TITLES.get(kind, kind.title())
    with only_our_warnings(), unreadable_as(path, title):
        source = _open_with_library(path, kind, reading)
    return unless_wide(source, reading) if isinstance(source, TableSource) else source


def _open_with_library(path: Path, kind: Kind, reading: Reading) -> Source:
    if kind in ("parquet", "feather"):
        return FrameSource(path, parquet_frame(path) if kind == "parquet" else feather_frame(path), reading)
    node: Node
    parsed = load_json(path, reading.encoding) if kind == "json" else None
    if kind == "r":
        node = r_nodes(path)
    elif kind == "npy":
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        node = {name: array[name] for name in array.dtype.names} if array.dtype.names else array
    elif kind == "hdf5" and not is_netcdf(path):
        node = hdf5_nodes(path)
    elif kind == "json" and not is_arvizs(parsed):
        node = json_nodes(parsed)
    else:
        return open_tree(path, kind, reading.select, parsed)
    return source_in(path, node, reading, is_r=kind == "r")


def _reshaped(source: Source, reading: Reading, path: Path) -> Source:
    """A table has taken its new names already."""
    for columns in [] if isinstance(source, TableSource) else reading.renamings:
        source = Reshaped(source, columns, path)
    return source


def _expand(path: Path) -> list[Path]:
    if is_zarr(path):
        return [path]
    if path.is_dir():
        others = (
            in_order(path.glob(f"*.{suffix}"))
            for suffix in ("nc", "parquet", "rds", "npz", "npy", "feather", "h5")
        )
        found = tables_in(path) or _indexes_in(path) or next(filter(None, others), [])
        if not found:
            raise InputError(f"{path} holds no CSV, log or other file of draws: name the files themselves")
        return found
    if is_glob(path):
        raise InputError(f"no file matches {path}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file, and draws are read more than once: save it first")
    return [path]


def _indexes_in(folder: Path) -> list[Path]:
    return in_order(path for path in folder.iterdir() if INDEX_NAME.fullmatch(path.name) and path.is_file())


def _stem(index: Path) -> str:
    """What an index's name shares with its chains' names: CODAindex.txt and CODAchain1.txt."""
    found = INDEX_NAME.fullmatch(index.name)
    return (found[1] if found else index.stem).lower()


def _is_chain_of(index: Path, path: Path) -> bool:
    name = re.escape(_stem(index)) + r"(?:(?:chain)?[-_]?\d+(?:\..*)?|\.out)"
    return path.parent == index.parent and bool(re.fullmatch(name, path.name.lower()))


def _open_coda(kinds: dict[Path, Kind], encoding: str | None) -> Source:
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
                "if it is a CODA chain, give its index file too, or else name its columns with --columns"
            )
        if own[0] not in opened:
            opened[own[0]] = CodaIndex(own[0], encoding)
        parts.append(CodaSource(opened[own[0]], chain, encoding))
    return Joined(chains, parts)
