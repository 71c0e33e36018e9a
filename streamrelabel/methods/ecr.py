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
from streamrelabel.kernels.assignment import invert
from streamrelabel.kernels.compiled import inner_kernel, scratch
from streamrelabel.kernels.overlap import assign_occupied, fill_overlaps
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier, classifier_of, count_allocations
from streamrelabel.methods.driver import SETTLING_DRAWS, RawDraw, driver
from streamrelabel.methods.method import Method
from streamrelabel.methods.pivot import given_pivot

_VOTING_INTERVAL = 8  # a vote costs more than a match, and a settled mode moves slowly


class EcrState(NamedTuple):
    pivot: Array  #: int16 (observations,): what the draws are matched with
    leader: Array  #: the best draw's labels, or the most frequent; the pivot itself, except in `cron-west`
    votes: Array  #: (observations, K)
    best: Record  #: the best `logp`, and the `height` of `cron-west`'s mode
    work: Array  #: (2, K, K)


@inner_kernel
def fill_cost(state: EcrState, draw: RawDraw, cost: Array) -> None:
    fill_overlaps(draw.allocations, state.pivot, state.work, cost)


@inner_kernel
def solve(state: EcrState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    return assign_occupied(cost, draw.allocations, state.pivot, state.work[0], permutation)


@inner_kernel
def update(state: EcrState, draw: RawDraw, permutation: Array) -> bool:
    """Until the first real draw, the pivot is the latest one."""
    allocations, leader, votes = draw.allocations, state.leader, state.votes
    label_of = invert(permutation, scratch(len(permutation), np.uint16))
    better = not draw.warmup and state.best.logp < draw.logp < np.inf
    if better:
        state.best.logp = draw.logp
    if better or draw.seen == 0:
        for observation in range(len(allocations)):
            leader[observation] = label_of[allocations[observation]]
    voting = not draw.warmup and state.best.logp == -np.inf
    if voting and (draw.seen < SETTLING_DRAWS or draw.seen % _VOTING_INTERVAL == 0):
        for observation in range(len(allocations)):
            label, leading = label_of[allocations[observation]], np.uint16(leader[observation])
            votes[observation, label] += (draw.seen + 1) ** 2
            leader[observation] = (
                label if votes[observation, label] > votes[observation, leading] else leading
            )
    return False


@inner_kernel
def gather(state: EcrState, draw: RawDraw, permutation: Array) -> None:
    label_of = invert(permutation, scratch(len(permutation), np.uint16))
    for observation in range(len(draw.allocations) if state.best.logp == -np.inf else 0):
        state.votes[observation, label_of[draw.allocations[observation]]] += 1


class Ecr(Method):
    drive = driver(fill_cost=fill_cost, solve=solve, update=update, gather=gather)
    takes = ("pivot", "padded")
    state: EcrState

    def __init__(self, layout: Layout) -> None:
        self.classifier = self._find_classifier(layout)
        observations, k = count_allocations(layout, self.classifier), layout.k
        fixed = layout.options.pivot is not None
        pivot = self._given_allocations(layout, observations) if fixed else np.zeros(observations, np.int16)
        best = Record(logp=-np.inf, height=-np.inf)
        state = EcrState(pivot, pivot, np.zeros((observations, k)), best, np.empty((2, k, k)))
        super().__init__(layout, state, fixed=fixed)

    def begin_pass(self) -> None:
        leader, votes = self.state.leader, self.state.votes
        if self.progress.offline:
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
