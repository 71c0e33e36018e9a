"""Relabel finished files with no service: read, choose, diagnose and write, a chunk at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamrelabel.clustering.estimate import LossName
from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import FLAGGED, WARMUP, Choice, Chunk, Pairs
from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws, vector_stems
from streamrelabel.formats.read.finding import run_name
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.write.output import Output
from streamrelabel.formats.write.tree import tree_of, with_longer_warmup
from streamrelabel.keywords import Names
from streamrelabel.option_checks import outline_of
from streamrelabel.printable import quoted
from streamrelabel.report import Report
from streamrelabel.thinned import sample_chains
from streamrelabel.workflows.offline.align import holds_runs
from streamrelabel.workflows.offline.inference_data import relabelled_copy
from streamrelabel.workflows.offline.passes import BeginPass, unwatched
from streamrelabel.workflows.offline.record import Remembered
from streamrelabel.workflows.offline.results import remembered
from streamrelabel.workflows.pipeline import Pipeline

_OUTLINED_DRAWS = 250


def relabel_files(
    paths: Sequence[Path],
    given: Mapping[str, object],
    output: Output | None = None,
    *,
    refine: bool = False,
    sort: Names = None,
    html: Path | None = None,
    clusters: Path | None = None,
    loss: LossName = "vi",
    encoding: str | None = None,
    columns: str | None = None,
    select: str | None = None,
    on_inferred: Callable[[str], None] = lambda line: None,
    begin: BeginPass = unwatched,
) -> Report:
    """Return the report on the relabelled draws. `on_inferred` is given lines on what was inferred."""
    like, given = given.get("like"), {name: value for name, value in given.items() if name != "like"}
    try:
        source = open_draws(paths, encoding, vector_stems(given), columns, select)
    except InputError as error:
        raise InputError(f"{error}{_other_ways(paths, str(error))}") from None
    pipeline = Pipeline(
        remembered(source),
        given,
        refine=refine,
        sort=sort,
        like=like,
        judged=True,
        plotted=bool(html),
        classified=bool(clusters),
        begin=begin,
    )
    observations = pipeline.classify(thorough=True) if clusters else None
    if observations:
        observations.collector.check()
    for line in pipeline.lines(as_flags=True):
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
    if clusters and observations:
        report["clusters"] = observations.write(clusters, loss)
    if html:
        pipeline.write_page(html, report)
    return report


def live_outline(fit: Source, given: Mapping[str, object] | None = None) -> dict[str, object]:
    """Return the option `like` as it goes to a service. Raw draws are relabelled with the `given` options."""
    pipeline = Pipeline(fit, {} if isinstance(fit, Remembered) else given or {}, ask=False)
    usable = (
        chunk._replace(flags=chunk.flags | (choice.flags & FLAGGED != 0) * np.uint8(WARMUP))
        for chunk, choice in pipeline.relabelled()
    )
    if not (chains := sample_chains(usable, _OUTLINED_DRAWS, pipeline.criteria.discard)):
        raise InputError("like must be an earlier fit, and this one has no draws")
    values = {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}
    return {name: each.tolist() for name, each in outline_of(values, pipeline.layout.labels).items()}


def _other_ways(paths: Sequence[Path], cause: str) -> str:
    """Return advice for files that are no chains of one run, but may be several runs."""
    if holds_runs(paths):
        return (
            "\nIf each is a finished run with a row for each observation, use `streamrelabel align` instead."
        )
    if "files of one run only" in cause and len(paths) == 2:
        earlier, later = (quoted(str(path)) for path in paths)
        return (
            f"\nTo number one fit's components like another's: streamrelabel relabel {later} --like {earlier}"
        )
    return ""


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
        record = pipeline.record

        def relabelled() -> Iterator[tuple[Chunk, Choice]]:
            yield from pipeline.relabelled()
            record.update(pipeline.record_of_draws())  # a writer takes all the draws before the record

        output.write(pipeline.layout, relabelled(), record, source, discard=discard)
