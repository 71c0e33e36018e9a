"""Kullback-Leibler relabelling (Stephens 2000), in its online form."""

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.assignment import assign, keep_labels
from streamrelabel.kernels.compiled import lean_kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method
from streamrelabel.methods.classify.classifiers import HOW_TO_GIVE, classifier_of

_STARTED, _SEEN, _GATHERED = range(3)
_FLOOR = 1e-6  # keeps one observation from vetoing a permutation
_WARMUP_SHARE = 0.1


class Stephens(Method):
    """Minimise the divergence of a draw's classification probabilities from their running mean.

    They are the `probabilities` variable, or else come from `data` and `mixture`. Draw t weighs about
    t squared in the mean, so that a transient at the start fades with the cube of the run's length.
    `refine` uses the plain mean, which is Stephens' offline algorithm.
    """

    reads_probabilities = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.classifier = classifier_of(layout)
        if not self.classifier:
            raise InputError(f"method stephens needs classification probabilities: give {HOW_TO_GIVE}")
        self._mean = np.zeros((self.classifier.observations, layout.k))
        self._total = np.zeros_like(self._mean)
        self._counts = np.zeros(3, np.int64)
        self._cost = np.empty((layout.k, layout.k))
        self._offline = False

    def update(self, batch: Batch) -> None:
        _relabel(
            batch.probabilities, batch.flags, batch.permutation, batch.margin,
            self._mean, self._total, self._counts, self._cost, self._offline,
        )  # fmt: skip

    def begin_pass(self) -> None:
        if self._counts[_GATHERED]:
            self._mean = self._total / self._counts[_GATHERED]
        self._total[:], self._counts[_GATHERED], self._offline = 0, 0, True

    def state(self) -> dict[str, Array]:
        return {"mean": self._mean, "counts": self._counts}

    def restore(self, state: dict[str, Array]) -> None:
        self._mean[...], self._counts[...] = state["mean"], state["counts"]


@lean_kernel
def _relabel(
    probabilities: Array, flags: Array, permutations: Array, margins: Array,
    mean: Array, total: Array, counts: Array, cost: Array, offline: bool,
) -> None:  # fmt: skip
    for row in range(len(probabilities)):
        draw, permutation, real = probabilities[row], permutations[row], not flags[row] & WARMUP
        if counts[_STARTED]:
            _fill_cross_entropies(draw, mean, cost)
            margins[row] = assign(cost, permutation)
        else:
            margins[row] = keep_labels(permutation)
        if offline:
            if real:
                counts[_GATHERED] += 1
                _blend(total, 1.0, draw, 1.0, permutation)
            continue
        if counts[_SEEN] < SETTLING_DRAWS:
            flags[row] |= PROVISIONAL
        if real or counts[_SEEN] == 0:  # the first real draw has all the weight, and so erases warm-up
            counts[_SEEN] += real
            share = 3 / (counts[_SEEN] + 2) if real else _WARMUP_SHARE if counts[_STARTED] else 1.0
            _blend(mean, 1 - share, draw, share, permutation)
            counts[_STARTED] = 1


@lean_kernel
def _fill_cross_entropies(draw: Array, mean: Array, cost: Array) -> None:
    """The divergence is the cross-entropy less the draw's own entropy, which no permutation changes."""
    observations, k = draw.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for observation in range(observations):
        for label in range(k):
            surprise = -np.log(max(mean[observation, label], _FLOOR))
            for column in range(k):
                cost[label, column] += surprise * draw[observation, column]


@lean_kernel
def _blend(table: Array, kept: float, draw: Array, share: float, permutation: Array) -> None:
    for observation in range(len(table)):
        for label in range(len(permutation)):
            value = draw[observation, np.uint64(permutation[label])]
            table[observation, label] = kept * table[observation, label] + share * value
