"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010)."""

from typing import Any

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.assignment import keep_labels
from streamrelabel.kernels.compiled import lean_kernel, scratch
from streamrelabel.kernels.overlap import match
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method
from streamrelabel.methods.classify.classifiers import HOW_TO_GIVE, Classifier, classifier_of
from streamrelabel.methods.pivot import given_pivot

_BEST_LOGP, _SEEN, _STARTED = range(3)
_ONLINE, _OFFLINE, _FIXED = range(3)
_VOTING_INTERVAL = 8  # a vote costs more than a match, and a settled mode moves slowly


class Ecr(Method):
    """Match as many of a draw's allocations as possible with those of a pivot.

    The allocations are the `labels`, or else each observation's most probable component, from
    `probabilities` or from `data` and `mixture`. Labels alone are enough, under any upper bound `k`.

    The pivot is the option `pivot`, which holds labels or the mixture's parameters. Failing that it is
    the draw with the best `logp` so far past warm-up. Failing that it is each observation's most
    frequent label, with later draws counting for more. Components that hold no observation cannot be
    told apart.
    """

    takes = ("pivot",)

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.classifier = self._find_classifier()
        observations = self.classifier.observations if self.classifier else layout.observations
        if not observations:
            raise InputError(
                f"method {layout.method} needs each observation's allocation: give labels (--labels z), "
                f"or {HOW_TO_GIVE}"
            )
        self._tables = np.empty((3, layout.k, layout.k))
        self._votes = np.zeros((observations, layout.k))
        self._progress = np.array([-np.inf, 0, 0])
        self._pivot = np.zeros(observations, np.int16)
        self._mode = _ONLINE
        if layout.options.pivot is not None:
            self._pivot[:] = self._given_allocations()
            self._progress[_STARTED], self._mode = 1, _FIXED

    def _find_classifier(self) -> Classifier | None:
        return None if self.layout.observations else classifier_of(self.layout)

    def _given_allocations(self) -> Array:
        layout, given = self.layout, self.layout.options.pivot or {}
        as_labels = any(name in given for name in layout.matched_labels)
        source = None if as_labels else self.classifier or classifier_of(layout)
        if source:
            allocations, valid = source.allocations(draw := given_pivot(layout, source.variables))
            if not valid[0]:
                raise InputError(f"in the pivot, {source.explain(draw)}")
        else:
            draw = given_pivot(layout, layout.matched_labels)
            if any(layout.valid_labels(labels) is not None for labels in draw.values()):
                raise InputError(f"the pivot's labels must be {layout.label_range}")
            allocations = layout.allocations(draw)
        if allocations.size != len(self._pivot):
            raise InputError(f"the pivot allocates {allocations.size} observations, not {len(self._pivot)}")
        return allocations[0]

    @property
    def _seen(self) -> int:
        return int(self._progress[_SEEN])

    def update(self, batch: Batch) -> None:
        self._match(batch, self._pivot)

    def _match(self, batch: Batch, target: Array) -> None:
        """Relabel against `target`, which may be the pivot itself, and keep the pivot up to date."""
        _relabel(
            batch.allocations, batch.logp, batch.flags, batch.permutation, batch.margin,
            target, self._pivot, self._votes, self._progress, self._tables, self._mode,
        )  # fmt: skip

    def begin_pass(self) -> None:
        if self._mode == _OFFLINE:
            # The old label keeps a tie, so every change is a gain and the passes must end.
            held = self._votes[np.arange(len(self._pivot)), self._pivot]
            self._pivot[:] = np.where(self._votes.max(axis=1) > held, self._votes.argmax(axis=1), self._pivot)
        self._votes[:] = 0
        self._mode = _FIXED if self._mode == _FIXED or self._progress[_BEST_LOGP] > -np.inf else _OFFLINE

    def state(self) -> dict[str, Array]:
        voting = self._mode == _ONLINE and self._progress[_BEST_LOGP] == -np.inf
        return {"pivot": self._pivot, "progress": self._progress} | ({"votes": self._votes} if voting else {})

    def restore(self, state: dict[str, Array]) -> None:
        self._pivot[...], self._progress[...] = state["pivot"], state["progress"]
        if "votes" in state:
            self._votes[...] = state["votes"]


@lean_kernel
def _relabel(
    allocations: Array, logp: Array, flags: Array, permutations: Array, margins: Array,
    target: Array, pivot: Array, votes: Array, progress: Array, tables: Array, mode: int,
) -> None:  # fmt: skip
    new_label = scratch(votes.shape[1], np.int16)
    for row in range(len(allocations)):
        draw, permutation = allocations[row], permutations[row]
        margins[row] = (
            match(draw, target, tables, permutation) if progress[_STARTED] else keep_labels(permutation)
        )
        for label in range(len(permutation)):
            new_label[permutation[label]] = label
        real, seen = not flags[row] & WARMUP, progress[_SEEN]
        if mode == _OFFLINE and real:
            for observation in range(len(draw)):
                votes[observation, new_label[draw[observation]]] += 1
        if mode != _ONLINE:
            continue
        if seen < SETTLING_DRAWS:
            flags[row] |= PROVISIONAL
        progress[_SEEN] += real
        progress[_STARTED] = 1
        better = real and progress[_BEST_LOGP] < logp[row] < np.inf
        if better:
            progress[_BEST_LOGP] = logp[row]
        if better or seen == 0:  # until the first real draw, the latest one hands its labels on
            for observation in range(len(draw)):
                pivot[observation] = new_label[draw[observation]]
        if (
            real
            and progress[_BEST_LOGP] == -np.inf
            and (seen < SETTLING_DRAWS or seen % _VOTING_INTERVAL == 0)
        ):
            _vote(draw, new_label, (seen + 1) ** 2, votes, pivot)


@lean_kernel
def _vote(draw: Array, new_label: Any, weight: float, votes: Array, pivot: Array) -> None:
    for observation in range(len(draw)):
        label, leader = np.uint16(new_label[draw[observation]]), np.uint16(pivot[observation])
        votes[observation, label] += weight
        pivot[observation] = label if votes[observation, label] > votes[observation, leader] else leader
