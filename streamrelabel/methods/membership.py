"""Membership: give each cluster the label that its observations have had most often.

With N[i, label] the number of draws so far in which observation i had that label,

    cost[label, column] = - sum over the observations i in component `column` of log(N[i, label] + 1/2)

This is Stephens' (2000) cross-entropy with sampled allocations in place of probabilities. Unlike `ecr`'s one
pivot, the counts know which observations are sure of their cluster. Empty components are a tie.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import keep_sets_apart, margin_of, solve
from streamrelabel.kernels.compiled import kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import classifier_of, count_allocations
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method

_NUDGE = 1e-9  # for each step up in a cluster's label, so that a new cluster takes the lowest free one
_WARMUP_MEMORY = 16  # warm-up only hands on its labels, so its counts are halved this often


class MembershipState(NamedTuple):
    counts: Array  #: N, (observations, K); offline, those of the present pass
    credit: Array  #: log(2N + 1), which differs from log(N + 1/2) by a constant and is 0 at first


class Membership(Method):
    reads_labels = True
    takes = ("padded", "several label sets")

    def __init__(self, layout: Layout) -> None:
        self.classifier = None if layout.observations else classifier_of(layout)
        shape = count_allocations(layout, self.classifier), layout.columns
        super().__init__(layout, MembershipState(np.zeros(shape), np.zeros(shape)))

    def follow(self, batch: Batch, stage: Stage) -> None:
        _follow(self.state, stage, batch.allocations, self.sets, self.cost, batch.permutation, batch.margin)

    def begin_pass(self) -> None:
        """Fix the credit at the counts so far, and count anew."""
        counts, credit = self.state
        if counts.any():
            credit[:] = np.log(2 * counts + 1)
        counts[:] = 0
        super().begin_pass()


@kernel()
def _follow(
    state: MembershipState, stage: Stage, allocations: Array,
    sets: Array, cost: Array, permutations: Array, margins: Array,
) -> None:  # fmt: skip
    counts, credit = state
    observations, k = counts.shape
    label_of = np.empty(k, np.int64)
    for row in range(len(allocations)):
        permutation = permutations[row]
        if stage.choosing:
            _fill_cost(credit, allocations[row], cost)
            keep_sets_apart(sets, cost)
            solve(cost, permutation)
            margins[row] = margin_of(cost, permutation)
        if stage.first or (stage.learning and stage.warmup and (stage.learnt + row) % _WARMUP_MEMORY == 0):
            for i in range(observations):
                for label in range(k):
                    counts[i, label] *= 0.0 if stage.first else 0.5
                    credit[i, label] = np.log(2 * counts[i, label] + 1)
        for label in range(k):
            label_of[permutation[label]] = label
        for i in range(observations if stage.learning or stage.gathering else 0):
            label = label_of[allocations[row, i]]
            counts[i, label] += 1
            if stage.learning:
                credit[i, label] = np.log(2 * counts[i, label] + 1)


@kernel()
def _fill_cost(credit: Array, allocations: Array, cost: Array) -> None:
    """Fill `cost` (K, K) by the formula, counted from each component's cheapest label."""
    k = len(cost)
    sums = np.empty((k, k + 1), np.float64)  # for each component, each label's credit and then its nudge
    for column in range(k):
        for label in range(k + 1):
            sums[column, label] = 0.0
    for i in range(len(allocations)):
        cluster = np.uint16(allocations[i])
        sums[cluster, k] = _NUDGE
        for label in range(k):
            sums[cluster, label] += credit[i, label]
    for column in range(k):
        most = 0.0
        for label in range(k):
            most = sums[column, label] if sums[column, label] > most else most
        for label in range(k):
            cost[label, column] = sums[column, k] * label + (most - sums[column, label])
