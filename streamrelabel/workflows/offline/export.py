"""A stored run as a file or a DataTree, as it stood when the export began."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from streamrelabel.clustering.estimate import LossName
from streamrelabel.diagnostics.monitor import ChainStatus
from streamrelabel.draws import ChainId, Choice, Chunk
from streamrelabel.errors import InputError, StreamWarning, import_extra
from streamrelabel.formats.read.source import Advance
from streamrelabel.formats.write.output import Output
from streamrelabel.keywords import Names
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import well_formed
from streamrelabel.store.damage import DamagedDraws
from streamrelabel.store.reader import StoreReader
from streamrelabel.workflows.offline.passes import BeginPass, unwatched
from streamrelabel.workflows.offline.record import Remembered
from streamrelabel.workflows.pipeline import Pipeline


def export_run(
    store: Path,
    name: str,
    output: Output,
    *,
    raw: bool = False,
    refine: bool = False,
    method: str | None = None,
    sort: Names = None,
    like: Path | None = None,
    clusters: Path | None = None,
    loss: LossName = "vi",
    data: object = None,
    skip_damaged: bool = False,
    html: Path | None = None,
    tell: Callable[[str], None] = lambda line: None,
    begin: BeginPass = unwatched,
) -> None:
    """Write a run as it was published, or `raw`, or relabelled afresh. `html` is a page for its report."""
    with StoreReader(store) as reader:
        published = _Published(reader, name, skip_damaged)
        run, has_page = published.run, html is not None
        pipeline = Pipeline(
            published,
            {"method": method, "data": data},
            refine=refine,
            sort=sort,
            like=like,
            classified=bool(clusters),
            judged=has_page,
            plotted=has_page,
            begin=begin,
        )
        observations = pipeline.classify(thorough=True) if clusters else None
        if observations:
            observations.collector.check()
        attributes = {"run": run.name.replace("\0", " "), **pipeline.record, "relabelled": int(not raw)}
        pairs = pipeline if raw else pipeline.relabelled()
        output.write(
            pipeline.layout, pairs, attributes, naming=published.naming, discard=run.criteria.discard
        )
    for each in pipeline.likeness:
        tell(each["summary"])
    if clusters and observations:
        observations.write(clusters, loss)
    if html:
        statuses = published.statuses()
        pipeline.write_page(
            html, pipeline.report(run.name, statuses, announced=published.announced, ended=run.ended)
        )


class _Published(Remembered):
    """A stored run's draws up to one moment, which every pass reads alike."""

    is_published = True

    def __init__(self, reader: StoreReader, name: str, skip_damaged: bool) -> None:
        self.run = run = reader.find(name)
        if not run.head:
            raise InputError(f"run {name!r} has no draws yet")
        self.schema, self.naming, self.size = run.schema, well_formed(run.naming), run.head
        self.layout, self.criteria, self.sorted_by = Layout(run.schema, run.options), run.criteria, []
        self.announced = reader.state(self.run.id).announced
        self._chains, _ = reader.chains(self.run.id)
        self._reader, self._on_damage = reader, self._warn_once if skip_damaged else None
        self._damages: set[str] = set()
        self._gaps: Counter[ChainId] = Counter()

    @property
    def label_base(self) -> int:
        return self.layout.options.label_base

    def pairs(self, advance: Advance = None) -> Iterator[tuple[Chunk, Choice]]:
        counts: Counter[ChainId] = Counter()
        for chunk, choice in self._reader.chunks(self.run, self._on_damage):
            self._gaps[chunk.chain] = chunk.start - counts[chunk.chain]
            counts[chunk.chain] += len(chunk.logp)
            yield chunk, choice
            if advance:
                advance(len(chunk.logp))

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
