"""The default method: the likeliest permutation under the model in `components`, learnt as the draws come."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from streamrelabel.components.cells import affordable_tables
from streamrelabel.components.evidence import Evidence, unchanged
from streamrelabel.components.fitted import Fitted, Labelled
from streamrelabel.components.learner import Learner
from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import SETTLING_DRAWS, Batch
from streamrelabel.methods.method import Method

_MOST_OBSERVATIONS = 512  # of more allocations, an even sample is followed


class Robust(Method):
    version = 3
    reads_features = reads_labels = True
    takes = ("padded", "several label sets")
    kind = Fitted

    def __init__(self, layout: Layout) -> None:
        self.layout, self.pair_tables = layout, min(layout.pair_tables, affordable_tables(layout.columns))
        self._learner: Learner | None = None
        self._sampling = False  # whether a draw past warm-up has come
        self._offline = False

    def relabel(self, chain: int, batch: Batch, published: bool = False) -> None:
        raw, warmups = self._evidence(batch), batch.flags & WARMUP
        changes = np.flatnonzero(warmups[1:] != warmups[:-1]) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(warmups)] if len(warmups) else []):
            warmup = bool(warmups[start])
            # The first draw, and the first past warm-up, each begin a new model.
            begins = not (self._offline or (self._learner if warmup else self._sampling))
            for rows in (
                (slice(start, start + 1), slice(start + 1, stop)) if begins else (slice(start, stop),)
            ):
                if rows.start < rows.stop:
                    self._relabel(chain, raw.rows(rows), batch.rows(rows), warmup, published, begins)
                begins = False

    def _relabel(
        self, chain: int, raw: Evidence, batch: Batch, warmup: bool, published: bool, begins: bool
    ) -> None:
        learner, given = self._learner, batch.permutation if published else None
        if (
            not self._offline
            and (unsettled := SETTLING_DRAWS - (learner.learnt if learner and self._sampling else 0)) > 0
        ):
            batch.flags[: None if warmup else unsettled] |= PROVISIONAL
        if not learner:
            labelled = Labelled(unchanged(raw.draws, raw.k), np.ones(raw.draws), np.zeros(raw.draws, bool))
        elif self._offline or (warmup and self._sampling):
            labelled = learner.label(
                raw, ~chain if warmup else chain
            )  # late warm-up leaves its chain no memory
        else:
            labelled = learner.learn(raw, chain, given)
        batch.permutation[:], batch.margin[:] = (
            labelled.permutation if given is None else given,
            labelled.margin,
        )
        if begins:  # of the warm-up, only this draw's permutation remains
            self._learner, self._sampling = (
                Learner(self.kind).begin(raw, chain, batch.permutation),
                not warmup,
            )

    def _evidence(self, batch: Batch) -> Evidence:
        """Arrange a batch for the model."""
        width, k, draws = len(self.layout.feature_names), self.layout.columns, len(batch.flags)
        values = np.array(batch.features.transpose(1, 2, 0), order="C")
        own, cells = values[:width], values[width:].reshape(self.pair_tables, k, k, draws)
        members = batch.allocations[:, :: 1 + (self.layout.observations - 1) // _MOST_OBSERVATIONS or 1].T
        evidence = Evidence(tuple(own[:, span] for span in self.layout.spans.values()), cells, members)
        if not (len(members) or len(cells)):
            return evidence
        empty = np.ones((k, draws), bool)
        empty[members, np.arange(draws)] = False
        if len(members) < self.layout.observations and empty.any():
            empty[batch.allocations.T, np.arange(draws)] = False
        return evidence.without(empty)

    def can_do_better(self) -> bool:
        return self._learner is not None and self._learner.reconsider()

    def begin_pass(self) -> None:
        if self._learner:
            if not self._offline:
                self._learner.review()
            self._learner.rewind()
        self._offline = True

    def save(self) -> dict[str, Array]:
        return self._learner.save() | {"sampling": np.array([self._sampling])} if self._learner else {}

    def restore(self, saved: Mapping[str, Array]) -> None:
        if "sampling" in saved:
            self._learner, self._sampling = Learner(self.kind).restore(saved), bool(saved["sampling"][0])
