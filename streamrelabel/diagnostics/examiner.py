"""Turns what a monitor has recorded into findings, and repeats only the work that new draws call for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.labels import LabelChecks, check_labels
from streamrelabel.diagnostics.checks.transient import settling
from streamrelabel.diagnostics.counts import ChainStatus, Counts
from streamrelabel.diagnostics.findings import Findings, Measures
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.measuring import measure
from streamrelabel.diagnostics.sample import Sampler
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS
from streamrelabel.diagnostics.statistics.moments import Moments, RunningSums, pool
from streamrelabel.draws import Array, ChainId
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria


class Totals(NamedTuple):
    """What is known of one chain from all its draws."""

    number: int  #: in the histories
    counts: Counts
    sums: RunningSums


class Examiner:
    def __init__(
        self, layout: Layout, criteria: Criteria, scalars: Scalars, history: History, sampler: Sampler
    ) -> None:
        self._layout, self._criteria, self._scalars = layout, criteria, scalars
        self._history, self._sampler = history, sampler
        # The latest results, and what they were made from.
        self._labels = LabelChecks.without_draws(layout)
        self._measures: Measures | None = None
        self._checked_at: dict[int, int] = {}
        self._weighed_at: dict[int, int] = {}
        self._measured_at: tuple[dict[ChainId, int], bytes] | None = None

    def examine(
        self,
        totals: Mapping[ChainId, Totals],
        statuses: Mapping[ChainId, ChainStatus],
        announced: int | None,
        ended: bool,
        growth: float,
    ) -> Findings:
        """The figures cover every draw. The labels are checked again once a chain has grown by `growth`."""
        history, scalars = self._history, self._scalars
        # Sorted, so that the report does not depend on which chain came first.
        names = sorted({*totals, *statuses}, key=lambda name: (isinstance(name, str), name))
        totals = {name: totals[name] for name in names if name in totals}
        counts = {name: totals[name].counts if name in totals else Counts() for name in names}
        lengths = {name: each.summarised for name, each in counts.items()}
        by_number = history.places(len(totals))
        places = {name: by_number[each.number] for name, each in totals.items()}
        compared = [name for name in places if len(places[name]) >= LEAST_DRAWS]
        moments = pool([each.sums for each in totals.values()], scalars.width)

        self._check_labels({totals[name].number: lengths[name] for name in compared}, growth)
        monitored = self._monitored(moments)
        if self._measures is None or self._measured_at != (lengths, monitored.tobytes()):
            self._measures = measure(history, scalars, list(places.values()), monitored, self._criteria)
            self._measured_at = lengths, monitored.tobytes()
        by_logp = self._measures.by_logp
        judged, closed = np.flatnonzero(monitored), ChainStatus("closed")
        climbs = {name: settling(history, judged, scalars.count, each) for name, each in places.items()}
        return Findings(
            layout=self._layout,
            criteria=self._criteria,
            announced=announced,
            ended=ended,
            scalars=scalars,
            chains=[each.describe(name, statuses.get(name, closed)) for name, each in counts.items()],
            summarised=lengths,
            excluded=sum(each.excluded for each in counts.values()),
            is_refined=not any(each.provisional for each in counts.values()),
            compared=compared,
            thinning=history.thinning,
            capacity=history.capacity,
            moments=moments,
            mean_logp={name: each.sums.mean(scalars.count) for name, each in totals.items()},
            monitored=monitored,
            figures=self._measures.figures,
            disagreement=self._real_disagreement(self._measures.disagreement) or by_logp,
            lesser_chains=[compared[number] for number in by_logp.odd] if by_logp else [],
            modes_differ=self._measures.modes_differ,
            excused=self._measures.excused,
            labels=self._labels,
            transients={name: draws * history.thinning for name, draws in climbs.items() if draws},
        )

    def _check_labels(self, lengths: dict[int, int], growth: float) -> None:
        """Check the labels of the chains that have these numbers and lengths, if they have grown enough."""
        if not lengths:
            self._labels, self._checked_at = LabelChecks.without_draws(self._layout), {}
            return
        # The options are weighed as the run doubles, at its end, and for as long as they are in doubt.
        weigh = _has_grown(self._weighed_at, lengths, 2 if growth > 1 else 1)
        if weigh or _has_grown(self._checked_at, lengths, growth):
            weigh |= bool(self._labels.contradictions)
            self._labels = check_labels(self._layout, self._sampler.take(list(lengths)), weigh_options=weigh)
            self._checked_at, self._weighed_at = lengths, lengths if weigh else self._weighed_at

    def _monitored(self, moments: Moments) -> Array:
        """Mark the scalars that the verdict rests on."""
        scalars = self._scalars
        mean, sd = moments.mean[: scalars.count], moments.sd[: scalars.count]
        only_rounding = (sd > 0) & (sd < 2 * scalars.resolutions * np.abs(mean))  # such as a sum of weights
        spare = np.concatenate([each.occupancy.spare for each in self._labels.sets.values()])
        meaningless: Array = np.isin(scalars.labels, np.flatnonzero(spare)).max(axis=0)
        for name in (*self._labels.sticks, *self._labels.dependent):
            meaningless[scalars.spans[name]] = True
        monitored: Array = scalars.monitored & ~only_rounding & (scalars.singled_out | ~meaningless)
        return monitored

    def _real_disagreement(self, found: Disagreement | None) -> Disagreement | None:
        """Wrong labels can both make chains differ and hide that they do. Correct for that."""
        doubts, scalars = self._labels.doubts.values(), self._scalars
        if hidden := self._labels.disagreement:
            return found if found and found.odd == hidden.odd else hidden
        by_labels = (
            found and not found.unlabelled and (scalars.raw_columns[found.scalars] > scalars.count).all()
        )
        return None if by_labels and any(doubt.beyond_chance for doubt in doubts) else found


def _has_grown(before: dict[int, int], now: dict[int, int], factor: float) -> bool:
    return now.keys() != before.keys() or any(now[chain] > factor * before[chain] for chain in now)
