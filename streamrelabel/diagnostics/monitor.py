"""Takes a run's draws as they are relabelled, and reports on its convergence at any time."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from streamrelabel.diagnostics.checks import ambiguity
from streamrelabel.diagnostics.checks.disagreement import Comparison, Disagreement
from streamrelabel.diagnostics.checks.transient import climb
from streamrelabel.diagnostics.checks.undeclared import Suggestion, suggest_options
from streamrelabel.diagnostics.checks.unlabelled import compare_sorted, worst_sets
from streamrelabel.diagnostics.classification import Classification
from streamrelabel.diagnostics.counts import Counts
from streamrelabel.diagnostics.describing import describe, headline
from streamrelabel.diagnostics.findings import ChainStatus, Findings
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.progress import Progress
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS, Figures, compute_figures
from streamrelabel.diagnostics.statistics.moments import RunningSums, pool
from streamrelabel.diagnostics.verdict import judge
from streamrelabel.draws import Array, ChainId, Choice, Chunk, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, Options
from streamrelabel.report import ChainReport

__all__ = ["ChainStatus", "Monitor", "warm"]

_PIECE_CELLS = 2**18  # a long chunk is taken in pieces, which bounds the copies made of it
_SAMPLE_CELLS = 2**20
_SAMPLE_DRAWS = (200, 2000)


class Monitor:
    """The diagnostics of one run, for one thread at a time. docs/diagnostics.md describes the report."""

    def __init__(self, layout: Layout, criteria: Criteria) -> None:
        self._layout, self._criteria = layout, criteria
        self._scalars = Scalars(layout, criteria.monitor)
        self._history = History(self._scalars.width + layout.k)
        self._classification = Classification(layout)
        self._progress = Progress()
        self._numbers: dict[ChainId, int] = {}
        self._counts: list[Counts] = []
        self._sums: list[RunningSums] = []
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
        before = self._counts[number].summarised
        summarised = self._counts[number].update(choice, self._criteria.discard - chunk.start)
        for start in range(0, len(summarised), self._piece):
            rows = _as_slice(summarised[start : start + self._piece])
            values = {name: array[rows] for name, array in chunk.values.items()}
            # One type, so that each kernel is compiled once whatever the caller's arrays are.
            permutation = np.array(choice.permutation[rows], np.int16, order="C")
            with np.errstate(all="ignore"):
                self._summarise(number, before + start, values, chunk.logp[rows], permutation)

    def report(
        self,
        run: str,
        statuses: Mapping[ChainId, ChainStatus] | None = None,
        *,
        announced: int | None = None,
        ended: bool = False,
    ) -> Any:
        """Describe the draws so far. A chain that has no status counts as closed."""
        # Constants, NaN and tiny samples are all allowed to run through the formulas and come out undefined.
        with np.errstate(all="ignore"):
            found = self._look(statuses or {}, announced, ended)
        verdict = judge(found)
        draws = sum(chain["draws"] for chain in found.chains)
        self._progress.record(draws, headline(found), verdict.verdict == "converged")
        return describe(run, self._layout, found, verdict, self._progress.points)

    def classification(self) -> dict[str, Array]:
        """Return, for each label or probability variable, its observations' probabilities: shape (..., K)."""
        return self._classification.probabilities()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt, as arrays that need no pickle."""
        plain = {
            "chains": list(self._numbers),
            "progress": asdict(self._progress),
            "counts": list(map(asdict, self._counts)),
        }
        return {
            "plain": np.frombuffer(json.dumps(plain, default=int).encode(), np.uint8),
            "sums": np.array(self._sums),
            **{f"totals{n}": totals.copy() for n, totals in enumerate(self._classification.totals.values())},
            **self._history.state(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built monitor, exactly where `state` was taken."""
        plain = json.loads(state["plain"].tobytes())
        self._numbers = {chain: number for number, chain in enumerate(plain["chains"])}
        self._progress = Progress(**plain["progress"])
        self._counts = [Counts(**counts) for counts in plain["counts"]]
        self._sums = [RunningSums(*sums) for sums in state["sums"].copy()]
        for number, totals in enumerate(self._classification.totals.values()):
            totals[:] = state[f"totals{number}"]
        self._history.restore(state)

    def _summarise(self, chain: int, before: int, values: Values, logp: Array, permutation: Array) -> None:
        rows = self._scalars.rows(values, logp, permutation)
        self._sums[chain].update(rows)
        kept = self._history.make_room(before, len(rows))
        self._history.append(chain, before, np.hstack([rows[kept], permutation[kept]]))
        self._classification.update(values, permutation)

    def _look(self, statuses: Mapping[ChainId, ChainStatus], announced: int | None, ended: bool) -> Findings:
        # Sorted, so that the report does not depend on which chain came first.
        names = sorted({*self._numbers, *statuses}, key=lambda name: (isinstance(name, str), name))
        known = dict(zip(self._numbers, self._counts, strict=True))
        counts = {name: known.get(name, Counts()) for name in names}
        by_number = self._history.places(len(known))
        places = {name: by_number[self._numbers[name]] for name in names if name in known}
        compared = [name for name in places if len(places[name]) >= LEAST_DRAWS]
        scalars = self._scalars
        moments = pool([self._sums[self._numbers[name]] for name in places], scalars.width)
        mean, sd = moments.mean[: scalars.count], moments.sd[: scalars.count]
        only_rounding = (sd > 0) & (sd < 2 * scalars.resolutions * np.abs(mean))  # such as a sum of weights
        monitored = scalars.monitored & ~only_rounding
        figures, disagreement = self._compare(list(places.values()), monitored)
        ambiguous, suggestions = self._check_labels(list(places.values()))
        closed = ChainStatus("closed")
        return Findings(
            criteria=self._criteria,
            announced=announced,
            ended=ended,
            scalars=self._scalars,
            chains=[_describe_chain(name, each, statuses.get(name, closed)) for name, each in counts.items()],
            summarised={name: each.summarised for name, each in counts.items()},
            compared=compared,
            thinning=self._history.thinning,
            capacity=self._history.capacity,
            moments=moments,
            monitored=monitored,
            figures=figures,
            disagreement=disagreement,
            ambiguous=ambiguous,
            suggestions=suggestions,
            transients=self._transients(places),
        )

    def _compare(self, chains: list[Array], monitored: Array) -> tuple[Figures, Disagreement | None]:
        """Compare the chains as relabelled, then on sorted values, whose result wins if it tells more."""
        history, scalars, max_rhat = self._history, self._scalars, self._criteria.max_rhat
        lengths = [len(places) for places in chains if len(places) >= LEAST_DRAWS]
        relabelled, unlabelled = (Comparison(lengths, monitored, max_rhat) for _ in range(2))
        figures = compute_figures(history, scalars, chains, relabelled)
        if relabelled.settled and (sets := worst_sets(scalars, monitored, figures.rhat, max_rhat)):
            compare_sorted(history, sets, chains, unlabelled)
        first, second = relabelled.result(), unlabelled.result()
        if second and (not first or second.odd not in ([], first.odd)):
            return figures, second._replace(unlabelled=True)
        return figures, first

    def _transients(self, places: dict[ChainId, Array]) -> dict[ChainId, int]:
        """Return the chains whose logp starts by climbing, and how many summarised draws that takes."""
        history, logp = self._history, np.array([self._scalars.count])
        climbs = {name: climb(history.read(logp, each)[0]) for name, each in places.items()}
        return {name: draws * history.thinning for name, draws in climbs.items() if draws}

    def _check_labels(self, chains: list[Array]) -> tuple[list[list[int]], list[Suggestion]]:
        """Look for ambiguous pairs and undeclared switching, in a sample of the history."""
        layout, scalars, history = self._layout, self._scalars, self._history
        if layout.k == 1 or not history.size:
            return [], []
        count = min(history.size, np.clip(_SAMPLE_CELLS // scalars.width, *_SAMPLE_DRAWS))
        sample = np.concatenate(chains)[np.linspace(0, history.size - 1, count, dtype=int)]
        values = scalars.as_values(history.read(np.arange(scalars.count), sample))
        permutation = history.read(scalars.width + np.arange(layout.k), sample).T.astype(int)
        ambiguous = []
        if scalars.matched and scalars.matched.feature_names:
            ambiguous = ambiguity.by_parameters(scalars.matched.features(values))
        elif tables := [each.reshape(-1, layout.k) for each in self.classification().values()]:
            ambiguous = ambiguity.by_allocations(np.concatenate(tables))
        return ambiguous, suggest_options(layout, values, permutation)


def _as_slice(rows: Array) -> Array | slice:
    """Return rising indices as a slice where they have no gap, which saves a copy of the draws."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def _describe_chain(chain: ChainId, counts: Counts, status: ChainStatus) -> ChainReport:
    return {
        "chain": chain,
        "received": counts.received,
        "draws": counts.received - counts.warmup,
        "warmup": counts.warmup,
        "flagged": counts.flagged,
        "divergences": counts.divergences,
        "switch_rate": counts.switch_rate,
        "mean_margin": counts.mean_margin,
        "state": status.state,
        "rate": status.rate,
        "gaps": status.gaps,
        "rejected": status.rejected,
        "length": status.length,
    }


def warm() -> None:
    """Compile or load every kernel that a Monitor can need."""
    count = 2 * LEAST_DRAWS
    values = {"z": np.arange(count) % 2, "p": np.full((count, 1, 2), 0.5)}
    layout = Layout(Schema.of(values, many=True), Options(labels=("z",), probabilities="p"))
    monitor, zeros = Monitor(layout, Criteria()), np.zeros(count, np.uint8)
    monitor.update(Chunk(0, 0, values, zeros, zeros), Choice(np.tile([1, 0], (count, 1)), zeros, zeros))
    monitor.report("warm")
