"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010).

    cost[label, column] = - the number of observations in component `column` to which the pivot gives `label`

The allocations are the `labels`, or else each observation's most probable component, from `probabilities` or
from `data` and `mixture`. Components that hold no observation cannot be told apart.

The pivot is the option `pivot`, which holds labels or the mixture's parameters. Failing that it is the draw
with the best `logp` so far. Failing that it is each observation's most frequent label, with later draws
counting for more.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.compiled import kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier, classifier_of, count_allocations
from streamrelabel.methods.driver import SETTLING_DRAWS, Batch, Stage
from streamrelabel.methods.method import Method
from streamrelabel.methods.overlap import match_allocations
from streamrelabel.methods.pivot import given_pivot

_VOTING_INTERVAL = 8  # a vote costs more than a match, and a settled mode moves slowly


class EcrState(NamedTuple):
    leader: Array  #: int16 (observations,): the labels that were given, the best draw's, or the most frequent
    logp: Array  #: (1,), the best draw's
    votes: Array  #: (observations, K)


class Ecr(Method):
    reads_labels = True
    takes = ("pivot", "padded")
    state: EcrState
    _pivot_inputs: tuple[str, ...] = ()  # those by which a pivot of parameters was classified

    def __init__(self, layout: Layout) -> None:
        self.classifier = self._find_classifier(layout)
        observations, k = count_allocations(layout, self.classifier), layout.k
        fixed = layout.options.pivot is not None
        leader = self._given_allocations(layout, observations) if fixed else np.zeros(observations, np.int16)
        super().__init__(
            layout, EcrState(leader, np.array([-np.inf]), np.zeros((observations, k))), fixed=fixed
        )
        #: What the draws are matched with: the leader itself, except in `cron-west`.
        self.pivot = leader

    @property
    def inputs(self) -> set[str]:
        return super().inputs.union(self._pivot_inputs)

    def follow(self, batch: Batch, stage: Stage) -> None:
        _follow(self.state, stage, self.pivot, batch.allocations, batch.logp, batch.permutation, batch.margin)

    def begin_pass(self) -> None:
        leader, _, votes = self.state
        if self.driver.offline:
            # The old label keeps a tie, so every change is a gain and the passes must end.
            held = votes[np.arange(len(leader)), leader]
            leader[:] = np.where(votes.max(axis=1) > held, votes.argmax(axis=1), leader)
        votes[:] = 0
        super().begin_pass()

    def _find_classifier(self, layout: Layout) -> Classifier | None:
        return None if layout.observations else classifier_of(layout)

    def _given_allocations(self, layout: Layout, observations: int) -> Array:
        given = layout.options.pivot or {}
        as_labels = any(name in given for name in layout.matched_labels)
        source = None if as_labels else self.classifier or classifier_of(layout)
        if source:
            self._pivot_inputs = source.inputs
            allocations, valid = source.allocations(draw := given_pivot(layout, source.variables))
            if not valid[0]:
                raise InputError(f"in the pivot, {source.explain(draw)}")
        else:
            draw = given_pivot(layout, layout.matched_labels)
            if any(layout.valid_labels(labels) is not None for labels in draw.values()):
                raise InputError(f"the pivot's labels must be {layout.label_range(layout.matched_labels[0])}")
            allocations = layout.allocations(draw)
        if allocations.size != observations:
            raise InputError(f"the pivot allocates {allocations.size} observations, not {observations}")
        return allocations[0]


@kernel()
def _follow(
    state: EcrState, stage: Stage, pivot: Array, allocations: Array, logp: Array,
    permutations: Array, margins: Array,
) -> None:  # fmt: skip
    """Until the first real draw, the leader is the latest one."""
    leader, best_logp, votes = state
    label_of = np.empty(votes.shape[1], np.int64)
    for row in range(len(allocations)):
        draw, seen = allocations[row], 0 if stage.first else stage.learnt + row
        if stage.choosing:
            margins[row] = match_allocations(draw, pivot, permutations[row])
        for label in range(len(label_of)):
            label_of[permutations[row, label]] = label
        counted = stage.learning and not stage.warmup
        better = counted and best_logp[0] < logp[row] < np.inf
        if better:
            best_logp[0] = logp[row]
        if better or stage.first or (stage.learning and stage.warmup):
            for i in range(len(draw)):
                leader[i] = label_of[draw[i]]
        if best_logp[0] > -np.inf:
            continue
        if counted and (seen < SETTLING_DRAWS or seen % _VOTING_INTERVAL == 0):
            for i in range(len(draw)):
                label = label_of[draw[i]]
                votes[i, label] += (seen + 1) * (seen + 1)
                leader[i] = label if votes[i, label] > votes[i, leader[i]] else leader[i]
        elif stage.gathering:
            for i in range(len(draw)):
                votes[i, label_of[draw[i]]] += 1
