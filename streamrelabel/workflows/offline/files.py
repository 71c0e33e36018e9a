"""Relabel finished files with no service: read, choose, diagnose and write, a chunk at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws, vector_stems
from streamrelabel.formats.read.finding import run_name
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.write.output import Output
from streamrelabel.formats.write.tree import tree_of, with_longer_warmup
from streamrelabel.keywords import Names
from streamrelabel.layout.layout import Layout
from streamrelabel.options import parse_options
from streamrelabel.report import Report
from streamrelabel.workflows.inference import infer_from_source
from streamrelabel.workflows.offline.inference_data import relabelled_copy
from streamrelabel.workflows.offline.passes import BeginPass, Pairs, choose, describe, for_output, unwatched
from streamrelabel.workflows.offline.reporting import Reporting
from streamrelabel.workflows.offline.sorting import Sorting


def relabel_files(
    paths: Sequence[Path],
    given: Mapping[str, object],
    output: Output | None = None,
    *,
    refine: bool = False,
    sort: Names = None,
    html: Path | None = None,
    encoding: str | None = None,
    on_inferred: Callable[[str], None] = lambda line: None,
    begin: BeginPass = unwatched,
) -> Report:
    """Return the report on the relabelled draws. `on_inferred` is given lines on what was inferred."""
    source = open_draws(paths, encoding, vector_stems(given))
    inference = infer_from_source(source, given, begin)
    for line in inference.lines(as_flags=True):
        on_inferred(line)
    options, criteria = parse_options(inference.merged(given))
    engine = Engine(source.schema, options)
    reporting = Reporting(engine.layout, criteria, html)
    pairs = choose(engine, source.chunks, source.size, refine, begin)
    if sort:
        sorting = Sorting(engine.layout, sort, criteria.discard)
        pairs = sorting.apply(pairs, lambda: source.chunks(begin("Sorting", source.size)))
    pairs = reporting.watching(_not_empty(pairs, paths[0]))
    if output is None:
        deque(pairs, maxlen=0)
    else:
        _write(source, output, engine.layout, pairs, 0 if output.keeps_names else criteria.discard)
    statuses = {
        chain: ChainStatus("closed", gaps=gaps) for chain in source.chains if (gaps := source.gaps(chain))
    }
    return reporting.finish(run_name(paths), statuses)


def _not_empty(pairs: Pairs, path: Path) -> Iterator[tuple[Chunk, Choice]]:
    is_empty = True
    for chunk, choice in pairs:
        is_empty = False
        yield chunk, choice
    if is_empty:
        raise InputError(f"{path} has no draws yet: `streamrelabel follow` reads files as they grow")


def _write(source: Source, output: Output, layout: Layout, pairs: Pairs, discard: int) -> None:
    """Copy the input where the output can hold all of it, and else write the draws alone."""
    tables = [part for part in source.parts if isinstance(part, TableSource)]
    if output.is_netcdf and (tree := tree_of(source)) is not None:
        copy = relabelled_copy(
            tree, layout, pairs, describe(layout), with_permutations=not output.keeps_names
        )
        output.write_tree(with_longer_warmup(copy, discard))
    elif output.keeps_names and not output.is_netcdf and len(tables) == len(source.parts):
        output.rewrite(tables, (layout.apply(chunk.values, choice) for chunk, choice in pairs))
    else:
        chunks = (
            for_output(layout, chunk, choice, discard, source.sample_stats(chunk)) for chunk, choice in pairs
        )
        output.write(layout, chunks, describe(layout), source)
