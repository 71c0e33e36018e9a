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
from streamrelabel.diagnostics.findings import ChainStatus, Findings
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.progress import Progress
from streamrelabel.diagnostics.report import describe, headline
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS, Figures, compute_figures
from streamrelabel.diagnostics.tally import Tally, add_moments, count_draws, pool
from streamrelabel.diagnostics.verdict import judge
from streamrelabel.draws import Array, ChainId, Choice, Chunk, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Criteria, Options

__all__ = ["ChainStatus", "Monitor", "warm"]

_PIECE_CELLS = 2**18  # a long chunk is taken in pieces, which bounds the copies made of it
_SAMPLE_CELLS = 2**20
_SAMPLE_DRAWS = (200, 2000)


class Monitor:
    """The diagnostics of one run, for one thread at a time. docs/diagnostics.md describes the report."""

    def __init__(self, layout: Layout, criteria: Criteria) -> None:
        self._layout, self._criteria = layout, criteria
        self._scalars = Scalars(layout, criteria.monitor)
        self._history = History(self._scalars.width, layout.k)
        self._classification = Classification(layout)
        self._progress = Progress()
        self._numbers: dict[ChainId, int] = {}
        self._tallies: list[Tally] = []
        cells = self._scalars.width + sum(variable.size for variable in layout.schema.values())
        self._piece = max(1, _PIECE_CELLS // cells)

    @property
    def should_stop(self) -> bool:
        """Whether the verdict has been `converged` on successive reports, with enough new draws between."""
        return self._progress.should_stop

    def update(self, chunk: Chunk, choice: Choice) -> None:
        """Take a chain's next raw draws, and what the relabeller made of them."""
        number = self._numbers.setdefault(chunk.chain, len(self._numbers))
        if number == len(self._tallies):
            self._tallies.append(self._new_tally())
        tally = self._tallies[number]
        for start in range(0, len(choice.flags), self._piece):
            piece = slice(start, start + self._piece)
            # Copies of one type, so that each kernel is compiled once whatever the caller's arrays are.
            permutation = np.array(choice.permutation[piece], np.int16, order="C")
            flags, margin = np.array(choice.flags[piece], np.uint8), np.array(choice.margin[piece], float)
            before, chosen = tally.summarised, np.empty(len(flags), bool)
            discard = int(self._criteria.discard - chunk.start - start)
            count_draws(flags, permutation, margin, discard, tally.counts, tally.last_permutation, chosen)
            if count := tally.summarised - before:
                rows = piece if count == len(flags) else start + np.flatnonzero(chosen)
                values = {name: array[rows] for name, array in chunk.values.items()}
                kept = permutation if count == len(flags) else permutation[chosen]
                self._summarise(number, before, values, chunk.logp[rows], kept)

    def report(
        self,
        run: str,
        statuses: Mapping[ChainId, ChainStatus] | None = None,
        *,
        announced: int | None = None,
        ended: bool = False,
    ) -> dict[str, Any]:
        """Describe the draws so far. A chain that has no status counts as closed."""
        # Constants, NaN and tiny samples are all allowed to run through the formulas and come out undefined.
        with np.errstate(all="ignore"):
            found = self._look(statuses or {}, announced, ended)
        verdict = judge(found)
        draws = sum(chain["draws"] for chain in found.chains)
        self._progress.record(draws, headline(found), verdict.verdict == "converged")
        return {
            "run": run,
            "method": self._layout.method,
            "k": self._layout.k,
            **describe(found, verdict),
            "history": [dict(point) for point in self._progress.points],
        }

    def classification(self) -> dict[str, Array]:
        """Return, for each label or probability variable, its observations' probabilities: shape (..., K)."""
        return self._classification.probabilities()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt, as arrays that need no pickle."""
        plain = {"chains": list(self._numbers), "progress": asdict(self._progress)}
        return {
            "plain": np.frombuffer(json.dumps(plain, default=int).encode(), np.uint8),
            **{name: np.array([getattr(each, name) for each in self._tallies]) for name in Tally._fields},
            **{f"totals{n}": totals.copy() for n, totals in enumerate(self._classification.totals.values())},
            **self._history.state(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built monitor, exactly where `state` was taken."""
        plain = json.loads(state["plain"].tobytes())
        self._numbers = {chain: number for number, chain in enumerate(plain["chains"])}
        self._progress = Progress(**plain["progress"])
        self._tallies = list(map(Tally, *(state[name].copy() for name in Tally._fields)))
        for number, totals in enumerate(self._classification.totals.values()):
            totals[:] = state[f"totals{number}"]
        self._history.restore(state)

    def _new_tally(self) -> Tally:
        return Tally.empty(self._scalars.count + 1, self._layout.k)

    def _summarise(self, chain: int, before: int, values: Values, logp: Array, permutation: Array) -> None:
        rows = self._scalars.rows(values, logp, permutation)
        add_moments(rows, permutation, self._scalars.sources, before, self._tallies[chain].moments)
        self._history.append(chain, before, rows, permutation)
        self._classification.update(values, permutation)

    def _look(self, statuses: Mapping[ChainId, ChainStatus], announced: int | None, ended: bool) -> Findings:
        # Sorted, so that the report does not depend on which chain came first.
        names = sorted({*self._numbers, *statuses}, key=lambda name: (isinstance(name, str), name))
        known, unseen = dict(zip(self._numbers, self._tallies, strict=True)), self._new_tally()
        tallies = {name: known.get(name, unseen) for name in names}
        by_number = self._history.places(len(known))
        places = {name: by_number[self._numbers[name]] for name in names if name in known}
        compared = [name for name in places if len(places[name]) >= LEAST_DRAWS]
        moments = pool(list(tallies.values()), self._scalars.count + 1)
        monitored = self._scalars.monitored & ~moments.only_rounding(self._scalars.resolutions)
        figures, disagreement = self._compare(list(places.values()), monitored)
        ambiguous, suggestions = self._check_labels(list(places.values()))
        closed = ChainStatus("closed")
        return Findings(
            criteria=self._criteria,
            announced=announced,
            ended=ended,
            scalars=self._scalars,
            chains=[
                {"chain": name, **tally.describe(), **statuses.get(name, closed)._asdict()}
                for name, tally in tallies.items()
            ],
            summarised={name: tally.summarised for name, tally in tallies.items()},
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
        """Where the sorted values tell more than the relabelled ones, they have the last word."""
        history, scalars, max_rhat = self._history, self._scalars, self._criteria.max_rhat
        lengths = [len(places) for places in chains if len(places) >= LEAST_DRAWS]
        relabelled, unlabelled = (Comparison(lengths, monitored, max_rhat) for _ in range(2))
        figures = compute_figures(history, scalars, chains, relabelled)
        if relabelled.settled and (sets := worst_sets(scalars, monitored, figures.rhat, max_rhat)):
            compare_sorted(history, scalars, sets, chains, unlabelled)
        first, second = relabelled.result(), unlabelled.result()
        if second and (not first or second.odd not in ([], first.odd)):
            return figures, second._replace(unlabelled=True)
        return figures, first

    def _transients(self, places: dict[ChainId, Array]) -> dict[ChainId, int]:
        """Return the chains whose logp starts by climbing, and how many summarised draws that takes."""
        history, logp = self._history, np.array([self._scalars.count])
        climbs = {
            name: climb(history.raw(self._scalars.sources, logp, each)[0]) for name, each in places.items()
        }
        return {name: draws * history.thinning for name, draws in climbs.items() if draws}

    def _check_labels(self, chains: list[Array]) -> tuple[list[list[int]], list[Suggestion]]:
        """Look for ambiguous pairs and undeclared switching, in a sample of the history."""
        layout, scalars, history = self._layout, self._scalars, self._history
        if layout.k == 1 or not history.size:
            return [], []
        count = min(history.size, np.clip(_SAMPLE_CELLS // scalars.width, *_SAMPLE_DRAWS))
        sample = np.concatenate(chains)[np.linspace(0, history.size - 1, count, dtype=int)]
        values = scalars.as_values(history.relabelled(scalars.sources, np.arange(scalars.count), sample))
        ambiguous = []
        if scalars.matched and scalars.matched.feature_names:
            ambiguous = ambiguity.by_parameters(scalars.matched.features(values))
        elif tables := [each.reshape(-1, layout.k) for each in self.classification().values()]:
            ambiguous = ambiguity.by_allocations(np.concatenate(tables))
        return ambiguous, suggest_options(layout, values, history.permutations[sample])


def warm() -> None:
    """Compile or load every kernel that a Monitor can need."""
    count = 2 * LEAST_DRAWS
    values = {"z": np.arange(count) % 2, "p": np.full((count, 1, 2), 0.5)}
    layout = Layout(Schema.of(values, many=True), Options(labels=("z",), probabilities="p"))
    monitor, zeros = Monitor(layout, Criteria()), np.zeros(count)
    monitor.update(Chunk(0, 0, values, zeros, zeros), Choice(np.tile([1, 0], (count, 1)), zeros, zeros))
    monitor.report("warm")
