"""Membership: give each cluster the label that its observations have had most often.

With N[i, label] the number of draws so far in which observation i had that label,

    cost[label, column] = - sum over the observations i in component `column` of log(N[i, label] + 1/2)

This is Stephens' (2000) cross-entropy with sampled allocations in place of probabilities. Unlike `ecr`'s one
pivot, the counts know which observations are sure of their cluster. Empty components are a tie.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import invert
from streamrelabel.kernels.compiled import inner_kernel, scratch
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import classifier_of, count_allocations
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method

_WARMUP_MEMORY = 16  # warm-up only hands on its labels, so its counts are halved this often


class MembershipState(NamedTuple):
    counts: Array  #: N, (observations, K); offline, those of the present pass
    credit: Array  #: log(2N + 1), which differs from log(N + 1/2) by a constant and is 0 at first


@inner_kernel
def fill_cost(state: MembershipState, draw: RawDraw, cost: Array) -> None:
    k = len(cost)
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(len(draw.allocations)):
        cluster = np.uint16(draw.allocations[i])
        for label in range(k):
            cost[label, cluster] -= state.credit[i, label]


@inner_kernel
def update(state: MembershipState, draw: RawDraw, permutation: Array) -> bool:
    if draw.learnt == 0 or (draw.warmup and draw.learnt % _WARMUP_MEMORY == 0):
        fade(state, 0.5 if draw.learnt else 0.0)
    label_of = invert(permutation, scratch(len(permutation), np.uint16))
    for i in range(len(draw.allocations)):
        label = label_of[draw.allocations[i]]
        state.counts[i, label] += 1
        state.credit[i, label] = np.log(2 * state.counts[i, label] + 1)
    return False


@inner_kernel
def gather(state: MembershipState, draw: RawDraw, permutation: Array) -> None:
    label_of = invert(permutation, scratch(len(permutation), np.uint16))
    for i in range(len(draw.allocations)):
        state.counts[i, label_of[draw.allocations[i]]] += 1


@inner_kernel
def fade(state: MembershipState, share: float) -> None:
    """Keep this share of every count."""
    observations, k = state.counts.shape
    for i in range(observations):
        for label in range(k):
            state.counts[i, label] *= share
            state.credit[i, label] = np.log(2 * state.counts[i, label] + 1)


def start_pass(state: MembershipState) -> None:
    """Fix the credit at the counts so far, and count anew."""
    if state.counts.any():
        state.credit[:] = np.log(2 * state.counts + 1)
    state.counts[:] = 0


class Membership(Method):
    drive = driver(fill_cost=fill_cost, update=update, gather=gather)
    reads_labels = True
    takes = ("padded", "several label sets")

    def __init__(self, layout: Layout) -> None:
        self.classifier = None if layout.observations else classifier_of(layout)
        shape = (count_allocations(layout, self.classifier), layout.columns)
        super().__init__(layout, MembershipState(np.zeros(shape), np.zeros(shape)))

    def begin_pass(self) -> None:
        start_pass(self.state)
        super().begin_pass()
