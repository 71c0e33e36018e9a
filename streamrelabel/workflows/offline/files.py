"""Relabel finished files with no service: read, choose, diagnose and write, a chunk at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import Choice, Chunk, Pairs
from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws, vector_stems
from streamrelabel.formats.read.finding import run_name
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.write.output import Output
from streamrelabel.formats.write.tree import tree_of, with_longer_warmup
from streamrelabel.keywords import Names
from streamrelabel.report import Report
from streamrelabel.workflows.offline.inference_data import relabelled_copy
from streamrelabel.workflows.offline.passes import BeginPass, unwatched
from streamrelabel.workflows.offline.results import remembered
from streamrelabel.workflows.pipeline import Pipeline


def relabel_files(
    paths: Sequence[Path],
    given: Mapping[str, object],
    output: Output | None = None,
    *,
    refine: bool = False,
    sort: Names = None,
    html: Path | None = None,
    encoding: str | None = None,
    columns: str | None = None,
    select: str | None = None,
    on_inferred: Callable[[str], None] = lambda line: None,
    begin: BeginPass = unwatched,
) -> Report:
    """Return the report on the relabelled draws. `on_inferred` is given lines on what was inferred."""
    source = open_draws(paths, encoding, vector_stems(given), columns, select)
    pipeline = Pipeline(
        remembered(source), given, refine=refine, sort=sort, judged=True, plotted=bool(html), begin=begin
    )
    for line in pipeline.inference.lines(as_flags=True):
        on_inferred(line)
    pipeline.pairs = _not_empty(pipeline.pairs, paths[0])
    if output is None:
        pipeline.drain()
    else:
        _write(source, pipeline, output)
    statuses = {
        chain: ChainStatus("closed", gaps=gaps) for chain in source.chains if (gaps := source.gaps(chain))
    }
    report = pipeline.report(run_name(paths), statuses)
    if html:
        pipeline.write_page(html, report)
    return report


def _not_empty(pairs: Pairs, path: Path) -> Iterator[tuple[Chunk, Choice]]:
    is_empty = True
    for chunk, choice in pairs:
        is_empty = False
        yield chunk, choice
    if is_empty:
        raise InputError(f"{path} has no draws yet: `streamrelabel follow` reads files as they grow")


def _write(source: Source, pipeline: Pipeline, output: Output) -> None:
    """Copy the input where the output can hold all of it, and else write the draws alone."""
    tables, discard = (
        [part for part in source.parts if isinstance(part, TableSource)],
        pipeline.criteria.discard,
    )
    pipeline.pairs = output.noting(pipeline.layout, pipeline.pairs)
    if output.is_netcdf and (tree := tree_of(source)) is not None:
        copy = relabelled_copy(tree, pipeline, with_permutations=not output.keeps_names)
        output.write_tree(copy if output.keeps_names else with_longer_warmup(copy, discard))
    elif output.keeps_names and not output.is_netcdf and len(tables) == len(source.parts):
        output.rewrite(tables, (chunk.values for chunk, _ in pipeline.relabelled()))
    else:
        output.write(pipeline.layout, pipeline.relabelled(), pipeline.record, source, discard=discard)
