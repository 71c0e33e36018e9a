"""A stored run as a file or a DataTree, as it stood when the export began."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import ChainId, Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError, StreamWarning, import_extra
from streamrelabel.formats.read.source import Advance
from streamrelabel.formats.write.output import Output
from streamrelabel.keywords import Names
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import well_formed
from streamrelabel.methods.method import method_named
from streamrelabel.options import Options, parse_options
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.reader import StoreReader
from streamrelabel.workflows.offline.agreement import Agreement
from streamrelabel.workflows.offline.passes import (
    BeginPass,
    Pairs,
    choose,
    describe,
    for_output,
    unwatched,
)
from streamrelabel.workflows.offline.reporting import Reporting
from streamrelabel.workflows.offline.saved_choices import SavedChoices
from streamrelabel.workflows.offline.sorting import Sorting


def export_run(
    store: Path,
    name: str,
    output: Output,
    *,
    raw: bool = False,
    refine: bool = False,
    method: str | None = None,
    sort: Names = None,
    skip_damaged: bool = False,
    html: Path | None = None,
    begin: BeginPass = unwatched,
) -> None:
    """Write a run as it was published, or `raw`, or relabelled afresh. `html` is a page for its report."""
    with StoreReader(store) as reader:
        published = _Published(reader, name, skip_damaged)
        run = published.run
        if refine or method:
            engine = Engine(run.schema, _with_method(run.options, method))
            layout, pairs = engine.layout, _afresh(engine, published, refine, begin)
        else:
            layout, pairs = Layout(run.schema, run.options), published.pairs(begin("Reading", run.head))
        if sort:
            sorting = Sorting(layout, sort, run.criteria.discard)
            pairs = sorting.apply(pairs, lambda: published.chunks(begin("Sorting", run.head)))
        if reporting := html and Reporting(layout, run.criteria, html):
            pairs = reporting.watching(pairs)
        discard = 0 if output.keeps_names else run.criteria.discard
        chunks = (for_output(layout, chunk, choice, discard, {}, raw=raw) for chunk, choice in pairs)
        attributes = {"run": run.name.replace("\0", " "), **describe(layout), "relabelled": int(not raw)}
        output.write(layout, chunks, attributes, naming=well_formed(run.naming))
    if reporting:
        reporting.finish(run.name, published.statuses(), published.announced, run.ended)


class _Published:
    """A stored run's draws up to one moment, which every pass reads alike."""

    def __init__(self, reader: StoreReader, name: str, skip_damaged: bool) -> None:
        self.run = reader.find(name)
        if not self.run.head:
            raise InputError(f"run {name!r} has no draws yet")
        self.announced = reader.state(self.run.id).announced
        self._chains, _ = reader.chains(self.run.id)
        self._reader, self._on_damage = reader, self._warn_once if skip_damaged else None
        self._damages: set[str] = set()
        self._gaps: Counter[ChainId] = Counter()

    def pairs(self, advance: Advance = None) -> Iterator[tuple[Chunk, Choice]]:
        counts: Counter[ChainId] = Counter()
        for chunk, choice in self._reader.chunks(self.run, self._on_damage):
            self._gaps[chunk.chain] = chunk.start - counts[chunk.chain]
            counts[chunk.chain] += len(chunk.logp)
            yield chunk, choice
            if advance:
                advance(len(chunk.logp))

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        return (chunk for chunk, _ in self.pairs(advance))

    def statuses(self) -> dict[ChainId, ChainStatus]:
        """Describe the chains after a pass. Damaged draws count as gaps."""
        return {
            chain.id: ChainStatus(
                "closed" if chain.closed or self.run.ended else "sampling",
                gaps=max(chain.gaps, self._gaps[chain.id]),
                rejected=chain.rejected,
                length=chain.length,
            )
            for chain in self._chains
        }

    def _warn_once(self, damage: DamagedDraws) -> None:
        if damage.what not in self._damages:
            self._damages.add(damage.what)
            warnings.warn(f"{damage.what}: they are left out", StreamWarning, stacklevel=1)


def as_tree(store: Path, run: str) -> Any:
    """Return the relabelled run in memory, as an xarray DataTree with the groups of a NetCDF export."""
    xarray = import_extra("xarray", "arviz")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "run.nc")
        export_run(store, run, Output(path))
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()


def _with_method(options: Options, method: str | None) -> Options:
    """Change the method, leaving out those of the run's options that the new one would refuse."""
    if method is None:
        return options
    parse_options({"method": method})
    takes = method_named(method).takes
    pivot, per_chain = options.pivot if "pivot" in takes else None, options.per_chain and "per_chain" in takes
    return replace(options, method=method, pivot=pivot, per_chain=per_chain)


def _afresh(engine: Engine, published: _Published, refine: bool, begin: BeginPass) -> Pairs:
    """Choose anew, then number the components so that most draws keep the labels they were published with."""
    agreement, size = Agreement(engine.layout), published.run.head
    with SavedChoices() as saved:
        chosen = saved.recording(choose(engine, published.chunks, size, refine, begin))
        for (_, new), (_, old) in zip(chosen, published.pairs(), strict=True):
            agreement.add(old, new)
        # An ordering gives each label a meaning of its own, which another numbering would undo.
        is_ordered = engine.layout.method == "order"
        for chunk, choice in saved.replay(published.chunks(begin("Reading", size))):
            yield chunk, choice if is_ordered else agreement.renumber(choice)
