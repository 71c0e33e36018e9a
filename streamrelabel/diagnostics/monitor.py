"""Takes a run's draws as they are relabelled, and reports on its convergence at any time."""

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from streamrelabel.diagnostics.allocations import Classification
from streamrelabel.diagnostics.by_chain import by_chain
from streamrelabel.diagnostics.component_table import ComponentTables
from streamrelabel.diagnostics.counts import ChainStatus, Counts
from streamrelabel.diagnostics.describing import describe, headline
from streamrelabel.diagnostics.examiner import Examiner, Totals
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.progress import Progress
from streamrelabel.diagnostics.sample import Sampler
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.moments import RunningSums
from streamrelabel.diagnostics.verdict import judge
from streamrelabel.draws import Array, ChainId, Choice, Chunk, Values
from streamrelabel.layout.labelling import labelling
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.options import Criteria
from streamrelabel.report import Report

__all__ = ["ChainStatus", "Monitor"]

_PIECE_CELLS = 2**18  # a long chunk is taken in pieces, which bounds the copies made of it
# While chains are sampling, the labels are checked again when one has grown by the first factor, or by the
# second if the verdict would be anything but a call for more draws.
_GROWTH = (1.5, 1.1)


class Monitor:
    """The diagnostics of one run, for one thread at a time. docs/diagnostics.md describes the report."""

    def __init__(self, layout: Layout, criteria: Criteria, naming: Naming | None = None) -> None:
        self._layout, self._criteria = layout, criteria
        self._scalars = Scalars(layout, criteria.monitor, naming)
        self._tables = ComponentTables(layout, self._scalars)
        self._history = History(self._scalars.width)
        self._sampler = Sampler(layout, self._scalars, self._history)
        self._classification = Classification(layout)
        self._progress = Progress()
        self._examiner = Examiner(layout, criteria, self._scalars, self._history, self._sampler)
        self._chains: dict[ChainId, Totals] = {}
        self._traced = ""  # what the traces of warm-up show
        # Labels are copied as small integers, so they count for less.
        sizes = (each.size // (4 if name in layout.labels else 1) for name, each in layout.schema.items())
        cells = self._scalars.width + sum(sizes)
        self._piece = max(1, _PIECE_CELLS // cells)

    @property
    def should_stop(self) -> bool:
        """Whether the verdict has been `converged` on successive reports, with enough new draws between."""
        return self._progress.should_stop

    def update(self, chunk: Chunk, choice: Choice) -> None:
        """Take a chain's next raw draws, and what the relabeller made of them."""
        if chunk.chain not in self._chains:
            self._chains[chunk.chain] = Totals(
                len(self._chains), Counts(), RunningSums.empty(self._scalars.width)
            )
        chain = self._chains[chunk.chain]
        before = chain.counts.summarised
        labels, discard = labelling(self._layout, choice), self._criteria.discard - chunk.start
        summarised = chain.counts.update(choice, labels, discard, self._trace(chunk))
        for start in range(0, len(summarised), self._piece):
            rows = _as_slice(summarised[start : start + self._piece])
            values = {name: array[rows] for name, array in chunk.values.items()}
            with np.errstate(all="ignore"):
                self._summarise(chain, before + start, values, chunk.logp[rows], choice.rows(rows))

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
                found = self._examiner.examine(self._chains, statuses, announced, ended, growth)
                if (verdict := judge(found)).verdict in ("waiting", "sampling"):
                    break
            draws = sum(chain["draws"] for chain in found.chains)
            self._progress.record(draws, headline(found), verdict.verdict == "converged")
            tables = self._tables.describe(found, self._classification.totals)
            return describe(run, found, verdict, self._progress.points, tables) | {
                "by_chain": by_chain(found, self._chains),
                "warmup_trace_of": self._traced,
            }

    def label_dependent(self) -> tuple[list[str], list[str]]:
        """Return the variables that a finished run's report will say depend on the labels, and may do."""
        with np.errstate(all="ignore"):
            labels = self._examiner.examine(self._chains, {}, None, True, 1).labels
        return labels.dependent, labels.possibly_dependent

    def classification(self) -> dict[str, Array]:
        """Return, for each label or probability variable, its observations' probabilities: shape (..., K)."""
        return self._classification.probabilities()

    def state(self) -> dict[str, Array]:
        """Return a copy of all that was learnt, as arrays that need no pickle."""
        plain = {
            "chains": list(self._chains),
            "progress": asdict(self._progress),
            "counts": [asdict(chain.counts) for chain in self._chains.values()],
            "traced": self._traced,
        }
        return {
            "plain": np.frombuffer(json.dumps(plain, default=int).encode(), np.uint8),
            "sums": np.array([chain.sums for chain in self._chains.values()]),
            **{f"totals{n}": totals.copy() for n, totals in enumerate(self._classification.totals.values())},
            **self._history.state("history"),
            **self._sampler.extras.state("extras"),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built monitor, exactly where `state` was taken."""
        plain = json.loads(state["plain"].tobytes())
        self._progress, self._traced = Progress(**plain["progress"]), plain["traced"]
        for number, (chain, counts) in enumerate(zip(plain["chains"], plain["counts"], strict=True)):
            self._chains[chain] = Totals(number, Counts(**counts), RunningSums(*state["sums"][number].copy()))
        for number, totals in enumerate(self._classification.totals.values()):
            totals[:] = state[f"totals{number}"]
        self._history.restore("history", state)
        self._sampler.extras.restore("extras", state)

    def _trace(self, chunk: Chunk) -> Array:
        """Return the values that the trace of warm-up shows: logp, or without that the first scalar."""
        schema, labels = self._layout.schema, self._layout.labels
        first = next((each for each in schema.values() if each.size and each.name not in labels), None)
        if not self._traced and len(chunk.logp):
            self._traced = "logp"
            if first and np.isnan(chunk.logp[0]):
                self._traced = self._scalars.own.scalar(first.name, (0,) * len(first.shape))
        if first is None or self._traced == "logp":
            return chunk.logp
        return chunk.values[first.name].reshape(len(chunk.logp), first.size)[:, 0]

    def _summarise(self, chain: Totals, before: int, values: Values, logp: Array, choice: Choice) -> None:
        rows, padded = self._scalars.rows(values, logp, choice), self._scalars.padded
        chain.sums.update(rows, np.isnan(rows) & padded if padded.any() else None)
        self._history.add(chain.number, before, rows)
        permutations = self._layout.permutations(choice)
        self._sampler.update(chain.number, before, values, permutations)
        self._classification.update(values, permutations)


def _as_slice(rows: Array) -> Array | slice:
    """Return rising indices as a slice where they have no gap, which saves a copy of the draws."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
