"""Kullback-Leibler relabelling (Stephens 2000), in its online form.

Minimise the divergence of a draw's classification probabilities p from their running mean q. That is the
cross-entropy less the draw's own entropy, which no permutation changes:

    cost[label, column] = - sum over observations i of p[i, column] log q[i, label]

The probabilities are the `probabilities` variable, or else come from `data` and `mixture`. Draw t weighs
about t² in the mean, so that a transient fades with the cube of the run's length. `refine` uses the plain
mean, which is Stephens' offline algorithm.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import HOW_TO_GIVE, classifier_of
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method

_FLOOR = 1e-6  # keeps one observation from vetoing a permutation
_WARMUP_SHARE = 0.1


class StephensState(NamedTuple):
    mean: Array  #: (observations, K)
    total: Array  #: the sum over an offline pass
    gathered: Record  #: the `draws` in that sum


@inner_kernel
def fill_cost(state: StephensState, draw: RawDraw, cost: Array) -> None:
    observations, k = draw.probabilities.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(observations):
        for label in range(k):
            surprise = -np.log(max(state.mean[i, label], _FLOOR))
            for column in range(k):
                cost[label, column] += surprise * draw.probabilities[i, column]


@inner_kernel
def update(state: StephensState, draw: RawDraw, permutation: Array) -> bool:
    share = _WARMUP_SHARE if draw.warmup and draw.learnt else 3 / (draw.learnt + 3)
    _blend(state.mean, 1 - share, draw.probabilities, share, permutation)
    return False


@inner_kernel
def gather(state: StephensState, draw: RawDraw, permutation: Array) -> None:
    state.gathered.draws += 1
    _blend(state.total, 1.0, draw.probabilities, 1.0, permutation)


@inner_kernel
def _blend(table: Array, kept: float, probabilities: Array, share: float, permutation: Array) -> None:
    for i in range(len(table)):
        for label in range(len(permutation)):
            table[i, label] = kept * table[i, label] + share * probabilities[i, np.uint64(permutation[label])]


class Stephens(Method):
    drive = driver(fill_cost=fill_cost, update=update, gather=gather)
    reads_probabilities = True
    state: StephensState

    def __init__(self, layout: Layout) -> None:
        self.classifier = classifier_of(layout)
        if not self.classifier:
            raise InputError(f"method stephens needs classification probabilities: give {HOW_TO_GIVE}")
        mean, total = np.zeros((2, self.classifier.observations, layout.k))
        super().__init__(layout, StephensState(mean, total, Record(draws=0)))

    def begin_pass(self) -> None:
        mean, total, gathered = self.state
        if gathered.draws:
            mean[:] = total / gathered.draws
        total[:] = gathered.draws = 0
        super().begin_pass()
