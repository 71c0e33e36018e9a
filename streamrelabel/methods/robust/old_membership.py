"""Membership: give each cluster the label that its observations have had most often.

With N[i, label] the number of draws so far in which observation i had that label,

    cost[label, column] = - sum over the observations i in component `column` of log(N[i, label] + 1/2)

This is Stephens' (2000) cross-entropy with sampled allocations in place of probabilities. Unlike `ecr`'s one
pivot, the counts know which observations are sure of their cluster. Empty components are a tie.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import classifier_of, count_allocations
from streamrelabel.methods.robust.old_assignment import invert
from streamrelabel.methods.robust.old_compiled import inner_kernel, scratch
from streamrelabel.methods.robust.old_driver import RawDraw, driver
from streamrelabel.methods.robust.old_method import Method

_NUDGE = 1e-9  # for each step up in a cluster's label, so that a new cluster takes the lowest free one
_WARMUP_MEMORY = 16  # warm-up only hands on its labels, so its counts are halved this often


class MembershipState(NamedTuple):
    counts: Array  #: N, (observations, K); offline, those of the present pass
    credit: Array  #: log(2N + 1), which differs from log(N + 1/2) by a constant and is 0 at first
    work: Array


@inner_kernel
def fill_cost(state: MembershipState, draw: RawDraw, cost: Array) -> None:
    k = len(cost)
    nudges = scratch(k, np.float64)
    for column in range(k):
        nudges[column] = 0.0
    for i in range(len(draw.allocations)):
        nudges[draw.allocations[i]] = _NUDGE
    for label in range(k):
        for column in range(k):
            cost[label, column] = nudges[column] * label
    add_costs(state, draw.allocations, 1.0, cost)


@inner_kernel
def add_costs(state: MembershipState, allocations: Array, weight: float, cost: Array) -> None:
    """Add the formula's costs, counted from each component's cheapest label."""
    (followed, k), credits = state.counts.shape, state.work
    for column in range(k):
        for label in range(k):
            credits[column, label] = 0.0
    spacing = len(allocations) / followed
    for i in range(followed):
        cluster = np.uint16(allocations[np.uint64(i * spacing)])
        for label in range(k):
            credits[cluster, label] += state.credit[i, label]
    for column in range(k):
        most = 0.0
        for label in range(k):
            most = max(most, credits[column, label])
        for label in range(k):
            cost[label, column] += weight * (most - credits[column, label])


@inner_kernel
def count_labels(state: MembershipState, draw: RawDraw, permutation: Array) -> bool:
    """Add the relabelled draw to N. Offline, the credit stays as it is until the next pass."""
    followed, k = state.counts.shape
    if draw.learning and (draw.learnt == 0 or (draw.warmup and draw.learnt % _WARMUP_MEMORY == 0)):
        for i in range(followed):
            for label in range(k):
                state.counts[i, label] *= 0.5 if draw.learnt else 0.0
                state.credit[i, label] = np.log(2 * state.counts[i, label] + 1)
    label_of, spacing = invert(permutation, scratch(k, np.uint16)), len(draw.allocations) / followed
    for i in range(followed):
        label = label_of[draw.allocations[np.uint64(i * spacing)]]
        state.counts[i, label] += 1
        if draw.learning:
            state.credit[i, label] = np.log(2 * state.counts[i, label] + 1)
    return False


def new_state(observations: int, k: int) -> MembershipState:
    """Given fewer observations than a draw has, it follows an even sample of them."""
    return MembershipState(np.zeros((observations, k)), np.zeros((observations, k)), np.empty((k, k)))


def fade(state: MembershipState, share: float) -> None:
    """Keep this share of every count."""
    state.counts[:] *= share
    state.credit[:] = np.log(2 * state.counts + 1)


def start_pass(state: MembershipState) -> None:
    """Fix the credit at the counts so far, and count anew."""
    if state.counts.any():
        fade(state, 1)
    state.counts[:] = 0


class Membership(Method):
    drive = driver(fill_cost=fill_cost, update=count_labels, gather=count_labels)
    reads_labels = True
    takes = ("padded", "several label sets")

    def __init__(self, layout: Layout) -> None:
        self.classifier = None if layout.observations else classifier_of(layout)
        super().__init__(layout, new_state(count_allocations(layout, self.classifier), layout.columns))

    def begin_pass(self) -> None:
        start_pass(self.state)
        super().begin_pass()
