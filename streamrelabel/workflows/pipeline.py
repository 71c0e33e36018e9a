"""The one path from finished draws to a result: source, options, choices, order, monitor, sinks.

`relabel`, `diagnose`, `plot`, `export` and the result of `live` differ only in the source that they give
it and in where they send its draws.
"""

import itertools
import json
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.asking.model import Model
from streamrelabel.clustering.likeness import Likeness
from streamrelabel.diagnostics.monitor import ChainStatus, Monitor
from streamrelabel.draws import ChainId, Choice, Chunk, Pairs
from streamrelabel.engine.engine import Engine
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.keywords import Names
from streamrelabel.layout.inference import Inference
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.own_names import OwnNames
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import as_given, parse_options
from streamrelabel.report import Report
from streamrelabel.sinks.html_report import write_html
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.panels import choose_panels
from streamrelabel.sinks.plotting.sample import Sample
from streamrelabel.workflows.asked.check import ModelCheck
from streamrelabel.workflows.asked.outcome import Outcome
from streamrelabel.workflows.inference import infer_from_source
from streamrelabel.workflows.offline.agreement import in_published_numbering
from streamrelabel.workflows.offline.discarding import with_share_counted
from streamrelabel.workflows.offline.earlier_fit import open_fit, options_for
from streamrelabel.workflows.offline.like import Numbering, Portrait
from streamrelabel.workflows.offline.observations import Known, Observations, observed_in
from streamrelabel.workflows.offline.passes import BeginPass, choose, unwatched
from streamrelabel.workflows.offline.recentring import recentred
from streamrelabel.workflows.offline.recomputed import under_rules, with_found_rules
from streamrelabel.workflows.offline.record import (
    ASKED,
    DEPENDENT,
    LIKE,
    Remembered,
    changes_the_model,
    describe,
)
from streamrelabel.workflows.offline.sorting import Sorting, sort_names

# Any other method has no use for `data`, which then serves only to classify the observations.
_READ_THE_DATA = ("stephens", "cron-west", "ecr", "data-based", "membership")


class Pipeline:
    """Settles the options at once. Iterating over it, once, yields each raw chunk with its choice.

    Draws that were relabelled before keep their recorded options, except those given here. They also keep
    their choices, unless `refine` or an option of the model is given.

    Args:
        given: the user's options, which may include `dim`. None stands for an option that was left out.
        like: an earlier fit, in memory or in files, whose numbering the components are to have.
        model: gives the options that were left out, and verifies the choices.
        named: what `sort` will be called with, which tells inference that the model has components.
        ask: raise if the draws cannot decide the options, rather than take the likeliest.
        judged, plotted: whether `report` and `sample` are wanted, which are then fed as the draws pass.
        classified: whether `classify` will be called.
        unfinished: the caller will number the components itself, and then call `finish`.
    """

    def __init__(
        self,
        source: Source,
        given: Mapping[str, object],
        *,
        refine: bool = False,
        sort: Names = None,
        like: Any = None,
        model: Model | None = None,
        named: Names = None,
        ask: bool = True,
        judged: bool = False,
        plotted: bool = False,
        classified: bool = False,
        unfinished: bool = False,
        begin: BeginPass = unwatched,
    ) -> None:
        if like is not None and sort:
            raise InputError("like and sort each number the components: give only one")
        self._discard_given = given.get("discard")
        source, given = with_share_counted(source, given, begin)
        self.source, self._begin = source, begin
        self._is_judged, self._is_plotted = judged, plotted
        self._numbering: Numbering | None = None
        self._observations: Observations | None = None

        earlier = source if isinstance(source, Remembered) else None
        given = {name: value for name, value in given.items() if value is not None}
        behind = earlier.model if earlier else None
        self._known = Known(given.get("data"), given.get("mixture"), model or behind, observed_in(source))
        if (plotted or classified or like is not None) and given.get("method") not in _READ_THE_DATA:
            given = {name: value for name, value in given.items() if name not in ("data", "mixture")}
        fit = None if like is None else open_fit(like, given)

        is_renumbered = bool(sort or fit)
        is_settled = bool(earlier and not (refine or model or changes_the_model(given)))
        replayed = earlier if earlier and is_settled and earlier.has_choices else None
        wanted = earlier.options_with(given, with_model=bool(model)) if earlier else given
        if earlier and not model and (is_renumbered or not replayed):
            earlier.warn_of_values_from_the_model()
        if not replayed:
            wanted.pop("supplied", None)
        outcome = Outcome.of(replayed.asked, is_renumbered=is_renumbered) if replayed else None
        self.check = ModelCheck(model, source, outcome)
        #: What the draws added to the options.
        self.inference = Inference({}) if is_settled else self._infer(wanted, sort or named, fit, ask)
        self._lay_out(self.inference.merged(wanted), replayed, is_renumbered)
        self._remember(earlier)

        #: The raw chunks with their choices. A stage wraps this in another iterable.
        self.pairs: Pairs = self._replay(replayed) if replayed else self._choose(earlier, refine)
        self.sort(sort or (None if fit or replayed else self._sorted_by))
        if fit:
            self.number_like(fit)
        if not unfinished:
            self.finish()

    def _infer(self, wanted: Mapping[str, Any], named: Names, fit: Source | None, ask: bool) -> Inference:
        """Have the model, or else the draws, give the options that were left out."""
        stems = [name.removeprefix("-").partition("[")[0] for name in sort_names(named)]
        stems += [group.stem for group in fit.layout.components] if isinstance(fit, Remembered) else []
        return self.check.settle(
            wanted, lambda: infer_from_source(self.source, wanted, self._begin, ask=ask, named=stems)
        )

    def _lay_out(self, wanted: Mapping[str, Any], replayed: Remembered | None, is_renumbered: bool) -> None:
        options, self.criteria = parse_options(wanted)
        if replayed:
            options = replace(options, recomputed=replayed.layout.options.recomputed)
        self.layout = Layout(self.source.schema, options)
        if is_renumbered or not replayed:
            self.layout = with_found_rules(self.layout, self._reader("Inferring"), self.criteria.discard)
        self.names = OwnNames(self.layout, self.source.naming)

    def _remember(self, earlier: Remembered | None) -> None:
        """Carry on what an earlier result inferred and was sorted by, if its draws move in the same way."""
        self._inferred, self._sorted_by = self.inference.flags, list[str]()
        if earlier:
            earlier.warn_of_variables_left_out(self.layout)
            if earlier.moves_as(self.layout):
                self._inferred, self._sorted_by = self._inferred or earlier.inferred, earlier.sorted_by

    def _choose(self, earlier: Remembered | None, refine: bool) -> Pairs:
        source, layout, criteria, begin = self.source, self.layout, self.criteria, self._begin
        pairs = self.check.choose(
            layout, lambda own: choose(Engine(source.schema, own.options), source, criteria, refine, begin)
        )
        if earlier and earlier.is_published and earlier.layout.sets == layout.sets:
            pairs = in_published_numbering(layout, pairs, earlier, begin)
        return (
            recentred(layout, pairs, self._reader("Centring"), criteria.discard) if layout.angles else pairs
        )

    def finish(self) -> None:
        """Have the model verify the choices, which are final from here on, and make the sinks."""
        self.layout, self.pairs = self.check.finish(self.layout, self.pairs)
        layout, naming = self.layout, self.source.naming
        if self._is_plotted:
            self.classify()
        self._monitor = Monitor(layout, self.criteria, naming) if self._is_judged else None
        self._sample = Sample(layout, self.criteria.discard, naming) if self._is_plotted else None

    def sort(self, names: Names) -> None:
        """Have the components numbered by a posterior mean. Raises InputError now for a wrong name."""
        if names:
            sorting = Sorting(self.layout, self.names, names, self.criteria.discard, self.check.exchangeable)
            self.pairs = sorting.apply(self.pairs, self._reader("Sorting"))
            self._sorted_by = sorting.names

    def number_like(self, fit: Source) -> None:
        """Have the components numbered as an earlier fit's are. That fit is read now."""
        given = options_for(fit, self.layout, self._discard_given)
        other = Pipeline(fit, given, ask=False, begin=self._begin)
        earlier = other._portrait()
        for chunk, choice in other:
            earlier.add(chunk, choice)
        self._numbering, self._sorted_by = Numbering(earlier, self._portrait(), self.check.exchangeable), []
        self.pairs = self._numbering.apply(self.pairs, self._reader("Numbering"))

    def classify(self, of: str = FIRST, *, thorough: bool = False) -> Observations:
        """Have the observations classified as the draws pass: `thorough`ly, for a partition."""
        settings = self.layout, self.names, self.criteria.discard, self._known
        self._observations = Observations(*settings, of, thorough=thorough)
        return self._observations

    @property
    def likeness(self) -> list[Likeness]:
        """How each label set matched the earlier fit's. Asking for it makes the pass that finds out."""
        if self._numbering and not self._numbering.likeness:
            pairs = iter(self.pairs)
            self.pairs = itertools.chain(list(itertools.islice(pairs, 1)), pairs)
        return self._numbering.likeness if self._numbering else []

    def lines(self, *, as_flags: bool) -> list[str]:
        """Return what to tell the user of what was inferred and matched."""
        return [*self.inference.lines(as_flags=as_flags), *(each["summary"] for each in self.likeness)]

    def fit(self) -> Fit | None:
        """Return what a picture of the observations needs, once the draws have passed."""
        return self._observations.fit() if self._observations else None

    def __iter__(self) -> Iterator[tuple[Chunk, Choice]]:
        for chunk, choice in self.pairs:
            if self._monitor:
                self._monitor.update(chunk, choice)
            if self._sample:
                self._sample.add_raw(chunk, choice)
            if self._observations:
                self._observations.collector.add(chunk, choice)
            yield chunk, choice

    def relabelled(self) -> Iterator[tuple[Chunk, Choice]]:
        """Iterate, with each choice applied to its chunk's values."""
        for chunk, choice in self:
            yield chunk._replace(values=self.layout.apply(chunk.values, choice)), choice

    def drain(self) -> None:
        """Go through the draws for the sake of the report and the sample alone."""
        deque(self, maxlen=0)

    @property
    def record(self) -> dict[str, str | int]:
        """The attributes by which a result remembers how it was made."""
        record = describe(self.layout, self.criteria, self._sorted_by, self._inferred)
        kept = self.source.likeness if isinstance(self.source, Remembered) and not self._sorted_by else ""
        record |= {LIKE: like} if (like := json.dumps(self.likeness) if self.likeness else kept) else {}
        record |= {ASKED: self.check.outcome.as_text()} if self.check.outcome != Outcome() else {}
        return record | ({"first_index": 1} if self.names.first_index() else {})

    def record_of_draws(self) -> dict[str, str | int]:
        """Return the attributes that are known only once the draws have passed."""
        dependent = self._monitor.label_dependent() if self._monitor else ([], [])
        return {key: json.dumps(names) for key, names in zip(DEPENDENT, dependent, strict=True) if names}

    @property
    def sample(self) -> Sample:
        assert self._sample, "the pipeline was not made with `plotted`"
        return self._sample

    def report(
        self,
        run: str,
        statuses: Mapping[ChainId, ChainStatus] | None = None,
        *,
        announced: int | None = None,
        ended: bool = True,
    ) -> Report:
        """Judge the draws that have passed."""
        assert self._monitor, "the pipeline was not made with `judged`"
        report = self.check.outcome.amend(
            self._monitor.report(run, statuses, announced=announced, ended=ended)
        )
        table, found = report.get("component_tables", {}).get(FIRST), self._observations
        if (
            table
            and not table["observations"]
            and found
            and found.collector.letter == FIRST
            and found.if_known
        ):
            probability = found.memberships.probability
            table["observations"], table["shares"] = (
                len(probability),
                np.nanmean(probability, axis=0).tolist(),
            )
        if self.likeness:
            report["like"] = self.likeness
        return report

    def write_page(self, path: Path, report: Report) -> None:
        options = as_given(self.layout.options, self.criteria)
        write_html(path, report, choose_panels(self.sample, report), options, fit=self.fit())

    def _portrait(self) -> Portrait:
        return Portrait(self.layout, self.names, self.criteria.discard, self._known)

    def _reader(self, title: str) -> Callable[[], Iterator[Chunk]]:
        return lambda: self.source.chunks(self._begin(title, self.source.size))

    def _replay(self, earlier: Remembered) -> Iterator[tuple[Chunk, Choice]]:
        pairs = earlier.pairs(self._begin("Reading", earlier.size))
        yield from under_rules(self.layout, earlier.layout, pairs) if self.layout.recomputing else pairs
