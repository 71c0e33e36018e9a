"""Relabel finished files with no service: read, choose, diagnose and write, a chunk at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.draws import Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.files import open_draws
from streamrelabel.formats.read.finding import run_name
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.write.hdf5 import ShieldedFile
from streamrelabel.formats.write.output import Output
from streamrelabel.layout.infer import as_flags
from streamrelabel.layout.layout import Layout
from streamrelabel.options import parse_options
from streamrelabel.report import Report
from streamrelabel.workflows.inference import missing_options
from streamrelabel.workflows.offline.inference_data import relabelled_copy
from streamrelabel.workflows.offline.passes import (
    BeginPass,
    Pairs,
    choose,
    describe,
    for_output,
    unwatched,
)


def relabel_files(
    paths: Sequence[Path],
    given: Mapping[str, Any],
    output: Output | None = None,
    *,
    refine: bool = False,
    encoding: str | None = None,
    on_inferred: Callable[[str], None] = lambda flags: None,
    begin: BeginPass = unwatched,
) -> Report:
    """Return the report on the relabelled draws. `on_inferred` is given inferred options, as flags."""
    source = open_draws(paths, encoding=encoding)
    added = missing_options(source, given)
    if added.keys() - {"label_base"}:
        on_inferred(as_flags(added))
    options, criteria = parse_options({**given, **added})
    engine = Engine(source.schema, options)
    monitor = Monitor(engine.layout, criteria)
    pairs = _monitored(choose(engine, source.chunks, source.size, refine, begin), monitor, paths)
    if output is None:
        deque(pairs, maxlen=0)
    elif output.is_netcdf and not criteria.discard and _is_one_tree(paths):
        _copy_tree(paths[0], output, engine.layout, pairs)
    else:
        _write(source, output, engine.layout, pairs, criteria.discard)
    return cast(Report, monitor.report(run_name(paths), ended=True))


def _monitored(pairs: Pairs, monitor: Monitor, paths: Sequence[Path]) -> Iterator[tuple[Chunk, Choice]]:
    is_empty = True
    for chunk, choice in pairs:
        is_empty = False
        monitor.update(chunk, choice)
        yield chunk, choice
    if is_empty:
        raise InputError(f"{paths[0]} has no draws yet: `streamrelabel follow` reads files as they grow")


def _write(source: Source, output: Output, layout: Layout, pairs: Pairs, discard: int) -> None:
    chunks = (
        for_output(layout, chunk, choice, discard, source.sample_stats(chunk)) for chunk, choice in pairs
    )
    output.write(layout, chunks, describe(layout), source)


def _is_one_tree(paths: Sequence[Path]) -> bool:
    h5py = import_extra("h5py", "arviz")
    if len(paths) > 1 or not h5py.is_hdf5(paths[0]):
        return False
    with h5py.File(paths[0], "r") as file:
        return "posterior" in file


def _copy_tree(path: Path, output: Output, layout: Layout, pairs: Pairs) -> None:
    """Write a relabelled copy of a NetCDF file, which keeps its coordinates and its other groups."""
    settings = {"engine": "h5netcdf", "decode_times": False, "decode_timedelta": False}
    with import_extra("xarray", "arviz").open_datatree(path, **settings) as tree:
        copy = relabelled_copy(tree, layout, pairs, describe(layout))
        with output.draft() as draft, ShieldedFile(draft) as target:
            copy.to_netcdf(target, engine="h5netcdf")
