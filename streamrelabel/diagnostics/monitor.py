"""Takes a run's draws as they are relabelled, and reports on its convergence at any time."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.labels import LabelChecks, check_labels
from streamrelabel.diagnostics.checks.transient import climb
from streamrelabel.diagnostics.classification import Classification
from streamrelabel.diagnostics.counts import ChainStatus, Counts
from streamrelabel.diagnostics.describing import describe, headline
from streamrelabel.diagnostics.findings import Findings, Measures
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.measuring import measure
from streamrelabel.diagnostics.progress import Progress
from streamrelabel.diagnostics.sample import Sampler
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS
from streamrelabel.diagnostics.statistics.moments import Moments, RunningSums, pool
from streamrelabel.diagnostics.verdict import judge
from streamrelabel.draws import Array, ChainId, Choice, Chunk, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria
from streamrelabel.report import Report

__all__ = ["ChainStatus", "Monitor", "warm"]

_PIECE_CELLS = 2**18  # a long chunk is taken in pieces, which bounds the copies made of it
# While chains are sampling, the labels are checked again when one has grown by the first factor, or by the
# second if the verdict would be anything but a call for more draws.
_GROWTH = (1.5, 1.1)


class Monitor:
    """The diagnostics of one run, for one thread at a time. docs/diagnostics.md describes the report."""

    def __init__(self, layout: Layout, criteria: Criteria) -> None:
        self._layout, self._criteria = layout, criteria
        self._scalars = Scalars(layout, criteria.monitor)
        self._history = History(self._scalars.width)
        self._sampler = Sampler(layout, self._scalars, self._history)
        self._classification = Classification(layout)
        self._progress = Progress()
        self._numbers: dict[ChainId, int] = {}
        self._counts: list[Counts] = []
        self._sums: list[RunningSums] = []
        self._traced = ""  # what the traces of warm-up show
        # The latest results, each with the chains' lengths that it was made at.
        self._checked: tuple[dict[ChainId, int], LabelChecks] = {}, LabelChecks.without_draws(layout)
        self._measured: tuple[tuple[dict[ChainId, int], bytes], Measures] | None = None
        cells = self._scalars.width + sum(variable.size for variable in layout.schema.values())
        self._piece = max(1, _PIECE_CELLS // cells)

    @property
    def should_stop(self) -> bool:
        """Whether the verdict has been `converged` on successive reports, with enough new draws between."""
        return self._progress.should_stop

    def update(self, chunk: Chunk, choice: Choice) -> None:
        """Take a chain's next raw draws, and what the relabeller made of them."""
        number = self._numbers.setdefault(chunk.chain, len(self._numbers))
        if number == len(self._counts):
            self._counts.append(Counts())
            self._sums.append(RunningSums.empty(self._scalars.width))
        counts = self._counts[number]
        before = counts.summarised
        summarised = counts.update(choice, self._criteria.discard - chunk.start, self._trace(chunk))
        for start in range(0, len(summarised), self._piece):
            rows = _as_slice(summarised[start : start + self._piece])
            values = {name: array[rows] for name, array in chunk.values.items()}
            with np.errstate(all="ignore"):
                self._summarise(number, before + start, values, chunk.logp[rows], choice.permutation[rows])

    def report(
        self,
        run: str,
        statuses: Mapping[ChainId, ChainStatus] | None = None,
        *,
        announced: int | None = None,
        ended: bool = False,
    ) -> Report:
        """Describe the draws so far. A chain that has no status counts as closed."""
        # Constants, NaN and tiny samples are all allowed to run through the formulas and come out undefined.
        with np.errstate(all="ignore"):
            statuses = statuses or {}
            sampling = not ended and any(status.state == "sampling" for status in statuses.values())
            for growth in _GROWTH if sampling else (1,):
                found = self._examine(statuses, announced, ended, growth)
                if (verdict := judge(found)).verdict in ("waiting", "sampling"):
                    break
            draws = sum(chain["draws"] for chain in found.chains)
            self._progress.record(draws, headline(found), verdict.verdict == "converged")
            return describe(run, found, verdict, self._progress.points)

    def classification(self) -> dict[str, Array]:
        """Return, for each label or probability variable, its observations' probabilities: shape (..., K)."""
        return self._classification.probabilities()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt, as arrays that need no pickle."""
        plain = {
            "chains": list(self._numbers),
            "progress": asdict(self._progress),
            "counts": list(map(asdict, self._counts)),
            "traced": self._traced,
        }
        return {
            "plain": np.frombuffer(json.dumps(plain, default=int).encode(), np.uint8),
            "sums": np.array(self._sums),
            **{f"totals{n}": totals.copy() for n, totals in enumerate(self._classification.totals.values())},
            **self._history.state("history"),
            **self._sampler.extras.state("extras"),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built monitor, exactly where `state` was taken."""
        plain = json.loads(state["plain"].tobytes())
        self._numbers = {chain: number for number, chain in enumerate(plain["chains"])}
        self._progress, self._traced = Progress(**plain["progress"]), plain["traced"]
        self._counts = [Counts(**counts) for counts in plain["counts"]]
        self._sums = [RunningSums(*sums) for sums in state["sums"].copy()]
        for number, totals in enumerate(self._classification.totals.values()):
            totals[:] = state[f"totals{number}"]
        self._history.restore("history", state)
        self._sampler.extras.restore("extras", state)

    def _trace(self, chunk: Chunk) -> Array:
        """Return the values that the trace of warm-up shows: logp, or without that the first scalar."""
        schema, labels = self._layout.schema, self._layout.labels
        first = next((name for name in schema if name not in labels and schema[name].size), None)
        if not self._traced and len(chunk.logp):
            corner = ",".join("0" * len(schema[first].shape)) if first else ""
            self._traced = (
                "logp"
                if not (first and np.isnan(chunk.logp[0]))
                else f"{first}[{corner}]"
                if corner
                else first
            )
        if first is None or self._traced == "logp":
            return chunk.logp
        return chunk.values[first].reshape(len(chunk.logp), schema[first].size)[:, 0]

    def _summarise(self, chain: int, before: int, values: Values, logp: Array, permutation: Array) -> None:
        rows, padded = self._scalars.rows(values, logp, permutation), self._scalars.padded
        self._sums[chain].update(rows, np.isnan(rows) & padded if padded.any() else None)
        self._history.append(chain, before, rows[self._history.make_room(before, len(rows))])
        self._sampler.update(chain, before, values, permutation)
        self._classification.update(values, permutation)

    def _examine(
        self, statuses: Mapping[ChainId, ChainStatus], announced: int | None, ended: bool, growth: float
    ) -> Findings:
        # Sorted, so that the report does not depend on which chain came first.
        names = sorted({*self._numbers, *statuses}, key=lambda name: (isinstance(name, str), name))
        numbers = {name: self._numbers[name] for name in names if name in self._numbers}
        counts = {name: self._counts[numbers[name]] if name in numbers else Counts() for name in names}
        lengths = {name: each.summarised for name, each in counts.items()}
        by_number = self._history.places(len(numbers))
        places = {name: by_number[number] for name, number in numbers.items()}
        sums = {name: self._sums[number] for name, number in numbers.items()}
        moments = pool(list(sums.values()), self._scalars.width)
        compared = [name for name in places if len(places[name]) >= LEAST_DRAWS]
        labels = self._check_labels({name: lengths[name] for name in compared}, growth)
        monitored = self._monitored(moments, labels)
        if not self._measured or self._measured[0] != (lengths, monitored.tobytes()):
            measures = measure(self._history, self._scalars, list(places.values()), monitored, self._criteria)
            self._measured = (lengths, monitored.tobytes()), measures
        figures, disagreement, excused = self._measured[1]
        logp, closed = self._scalars.count, ChainStatus("closed")
        climbs = {name: climb(self._history.read(np.array([logp]), each)[0]) for name, each in places.items()}
        return Findings(
            layout=self._layout,
            criteria=self._criteria,
            announced=announced,
            ended=ended,
            scalars=self._scalars,
            chains=[each.describe(name, statuses.get(name, closed)) for name, each in counts.items()],
            traced=self._traced,
            summarised=lengths,
            excluded=sum(each.excluded for each in counts.values()),
            compared=compared,
            thinning=self._history.thinning,
            capacity=self._history.capacity,
            moments=moments,
            mean_logp={name: each.mean(logp) for name, each in sums.items()},
            monitored=monitored,
            figures=figures,
            disagreement=_real_disagreement(disagreement, labels, self._scalars),
            excused=excused,
            labels=labels,
            transients={name: draws * self._history.thinning for name, draws in climbs.items() if draws},
        )

    def _check_labels(self, lengths: dict[ChainId, int], growth: float) -> LabelChecks:
        """Check the labels of these chains again, if one has grown by more than this factor."""
        before = self._checked[0]
        if lengths and (
            lengths.keys() != before.keys() or any(lengths[name] > growth * before[name] for name in before)
        ):
            sample = self._sampler.take([self._numbers[name] for name in lengths])
            self._checked = lengths, check_labels(self._layout, sample)
        return self._checked[1]

    def _monitored(self, moments: Moments, labels: LabelChecks) -> Array:
        """Mark the scalars that the verdict rests on."""
        scalars = self._scalars
        mean, sd = moments.mean[: scalars.count], moments.sd[: scalars.count]
        only_rounding = (sd > 0) & (sd < 2 * scalars.resolutions * np.abs(mean))  # such as a sum of weights
        meaningless: Array = np.isin(scalars.labels, np.flatnonzero(labels.occupancy.spare)).max(axis=0)
        for name in labels.sticks:
            meaningless[scalars.spans[name]] = True
        monitored: Array = scalars.monitored & ~only_rounding & (scalars.singled_out | ~meaningless)
        return monitored


def _real_disagreement(
    found: Disagreement | None, labels: LabelChecks, scalars: Scalars
) -> Disagreement | None:
    """Wrong labels can both make chains differ and hide that they do. Correct for that."""
    if not (doubt := labels.doubt):
        return found
    if doubt.disagreement:
        return found if found and found.odd == doubt.disagreement.odd else doubt.disagreement
    by_labels = found and not found.unlabelled and (scalars.raw_columns[found.scalars] > scalars.count).all()
    return None if by_labels and doubt.beyond_chance else found


def _as_slice(rows: Array) -> Array | slice:
    """Return rising indices as a slice where they have no gap, which saves a copy of the draws."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def warm() -> None:
    """Do nothing. The one kernel here is compiled by the first run that has labels."""
