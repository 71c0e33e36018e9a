"""The best labelling of a sample of draws, by one score:

    score = the cost of each draw under a model that was fitted to other draws + the cost of the switches

A model that is judged on its own draws finds gaps in any noise, so each half of the sample is labelled and
scored by the other half's fit. Fitting and labelling take turns, from several starts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamrelabel.components.evidence import Evidence
from streamrelabel.components.model import Labelling, Model, Reading
from streamrelabel.components.starts import fresh_starts
from streamrelabel.components.switching import LATER, NEW_CHAIN, Switching
from streamrelabel.draws import Array

_PIECES = 8  # stretches that alternate between the halves: long, as neighbouring draws are correlated
_ROUNDS = 3  # a start that needs more goes on at the next refit, if it has won
_STANDARD_ERRORS = 2  # by which a fresh start must win, so that labels do not change by chance


class Half(NamedTuple):
    rows: Array
    evidence: Evidence
    steps: Array


class Scored(NamedTuple):
    labelling: Labelling
    costs: Array  #: of each draw, held out
    switching: Switching

    @property
    def score(self) -> float:
        return float(self.costs.sum()) + self.switching.cost


def search(
    reading: Reading, evidence: Evidence, steps: Array, current: Labelling, *, thorough: bool = False
) -> Scored:
    """Return the best labelling that is found, under names of its own. `steps_between` gives `steps`."""
    seen: set[bytes] = set()
    halves = split(evidence, steps)

    def climb(labelling: Labelling) -> Iterator[Scored]:
        switching = Switching.fit(labelling.permutation, steps, evidence.spans)
        for _ in range(_ROUNDS * (2 if thorough else 1)):
            if (key := _without_names(labelling)) in seen:
                return
            seen.add(key)
            labelling, costs = _round(reading, halves, labelling, switching)
            switching = Switching.fit(labelling.permutation, steps, evidence.spans)
            yield Scored(labelling, costs, switching)

    best = held = min(climb(current), key=lambda scored: scored.score)
    least = held.score
    for start in fresh_starts(reading, evidence, steps, thorough=thorough):
        for scored in climb(start):
            error = np.sqrt(evidence.draws) * (scored.costs - held.costs).std()
            if scored.score + _STANDARD_ERRORS * error < least:
                best, least = scored, scored.score + _STANDARD_ERRORS * error
    return best


def split(evidence: Evidence, steps: Array) -> tuple[Half, Half]:
    pieces = np.arange(evidence.draws) * min(_PIECES, evidence.draws) // evidence.draws
    chains = np.cumsum(steps == NEW_CHAIN)

    def half(rows: Array) -> Half:
        own_steps = np.where(np.diff(rows, prepend=-2) > 1, LATER, steps[rows])
        own_steps[np.diff(chains[rows], prepend=0) > 0] = NEW_CHAIN
        return Half(rows, evidence.rows(rows), own_steps)

    return half(np.flatnonzero(pieces % 2 == 0)), half(np.flatnonzero(pieces % 2 == 1))


def _round(
    reading: Reading, halves: tuple[Half, Half], labelling: Labelling, switching: Switching
) -> tuple[Labelling, Array]:
    """Label each half in turn by the other's fit. Return the new labelling, and each draw's cost."""
    permutation, costs = labelling.permutation.copy(), np.empty(len(labelling.permutation))
    flipped = None
    if reading.own[0].signed.any():
        flipped = np.zeros(permutation.shape, bool) if labelling.flipped is None else labelling.flipped.copy()
    for fitted, held in (halves, halves[::-1]):
        model = Model.fit(reading, fitted.evidence, Labelling(permutation, flipped).rows(fitted.rows))
        found = model.decode(held.evidence, switching.penalties[held.steps]).labelling
        permutation[held.rows], costs[held.rows] = found.permutation, model.costs(held.evidence, found)
        if flipped is not None:
            flipped[held.rows] = found.flipped
    return Labelling(permutation, flipped), costs


def _without_names(labelling: Labelling) -> bytes:
    permutation, flipped = labelling
    names = permutation[0].argsort()
    signs = b"" if flipped is None else (flipped ^ flipped[0])[:, names].tobytes()
    return permutation[:, names].tobytes() + signs
