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
from streamrelabel.kernels.assignment import margin_of, solve
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import HOW_TO_GIVE, classifier_of
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method

_FLOOR = 1e-6  # keeps one observation from vetoing a permutation
_WARMUP_SHARE = 0.1  # a memory of about ten draws, since warm-up only hands on its labels


class StephensState(NamedTuple):
    mean: Array  #: (observations, K)
    total: Array  #: the sum over an offline pass
    gathered: Array  #: (1,), the draws in that sum


class Stephens(Method):
    reads_probabilities = True
    state: StephensState

    def __init__(self, layout: Layout) -> None:
        self.classifier = classifier_of(layout)
        if not self.classifier:
            raise InputError(f"method stephens needs classification probabilities: give {HOW_TO_GIVE}")
        mean, total = np.zeros((2, self.classifier.observations, layout.k))
        super().__init__(layout, StephensState(mean, total, np.zeros(1, np.int64)))

    def follow(self, batch: Batch, stage: Stage) -> None:
        mean, total, gathered = self.state
        for row, (p, permutation) in enumerate(zip(batch.probabilities, batch.permutation, strict=True)):
            if stage.choosing:
                cost = -np.log(np.maximum(mean, _FLOOR)).T @ p
                solve(cost, permutation)
                batch.margin[row] = margin_of(cost, permutation)
            if stage.learning:
                share = 1 if stage.first else _WARMUP_SHARE if stage.warmup else 3 / (stage.learnt + row + 3)
                mean *= 1 - share
                mean += share * p.take(permutation, axis=1)
            elif stage.gathering:
                total += p.take(permutation, axis=1)
                gathered += 1

    def begin_pass(self) -> None:
        mean, total, gathered = self.state
        if gathered:
            mean[:] = total / gathered
        total[:] = gathered[:] = 0
        super().begin_pass()
