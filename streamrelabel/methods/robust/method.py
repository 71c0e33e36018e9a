"""The default method: each label's values are Student-t about a running robust location and scale."""

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.kernels.assignment import assign, keep_labels, margin_of, solve
from streamrelabel.kernels.compiled import lean_kernel, scratch
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method
from streamrelabel.methods.robust.cost import IGNORED, charge_for_occupying, fill_costs, learn, transform
from streamrelabel.methods.robust.passes import SUMS, add_to_sums, take_em_step
from streamrelabel.methods.robust.steps import fill_jitter, is_likelier_as_step, is_much_nearer
from streamrelabel.methods.robust.window import (
    CHAIN,
    INDEX,
    TICKET,
    capacity,
    choose_reading,
    fit_medians,
    thin,
)

# Planes of shape (features, K). The first three are state; the rest are working space.
_LOCATION, _SCALE, _PREVIOUS, _RAW, _DRAW, _BEFORE, _JITTER = range(7)
# Progress: draws learnt from; when to refit; draws behind the reference; the longest chain; draws in the
# window; the share of draws that it takes; the phase.
_SEEN, _DUE, _WEIGHT, _LONGEST, _KEPT, _RATE, _PHASE = range(7)
_WARMING, _LIVE, _OFFLINE = range(3)

_GROWTH = 1.5  # in draws, from one refit to the next
_YOUTH = 1000  # once a chain is this long, no draw is matched to the previous one
_GOLDEN = (5**0.5 - 1) / 2


class Robust(Method):
    """Match components to labels by Student-t likelihood, so that neither outliers nor units matter.

    Where there are allocations, each component's share of them is one more feature, and the values of an
    unoccupied component are not read. docs/methods.md describes the steps.
    """

    reads_features = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        width, k = len(layout.feature_names) + (layout.observations > 0), layout.k
        room = capacity(width * k)
        self._planes = np.ones((7, width, k))
        self._reading = np.full(width, IGNORED, np.int64)
        self._occupied = np.zeros(k)
        self._progress = np.zeros(7)
        self._progress[_RATE] = 1
        self._lengths = np.zeros(1, np.int64)
        self._window, self._notes = np.empty((room, width, k)), np.empty((room, 3))
        self._costs, self._followed = np.empty((2, k, k)), np.empty(k, np.int64)

    def update(self, batch: Batch) -> None:
        if batch.chain >= len(self._lengths):
            self._lengths = np.pad(self._lengths, (0, batch.chain + 1))
        learnt = (self._planes, self._reading, self._occupied, self._progress, self._lengths)
        row = 0
        while row := _relabel(
            batch.features, batch.allocations, batch.flags, batch.permutation, batch.margin, batch.chain, row,
            *learnt, self._window, self._notes, self._costs, self._followed,
        ):  # fmt: skip
            _refit(*learnt, self._window, self._notes)

    def begin_pass(self) -> None:
        """A pass is one EM step. It needs no window, and gathers its sums there instead."""
        progress, sums = self._progress, self._window[:SUMS]
        if progress[_PHASE] == _OFFLINE and progress[_KEPT]:
            self._occupied = take_em_step(sums, self._planes[_LOCATION], self._planes[_SCALE])
            progress[_WEIGHT] = progress[_KEPT]
        sums[:], progress[_KEPT], progress[_PHASE] = 0, 0, _OFFLINE

    def state(self) -> dict[str, Array]:
        kept = int(self._progress[_KEPT])
        return {
            "planes": self._planes[:_RAW],
            "reading": self._reading,
            "occupied": self._occupied,
            "progress": self._progress,
            "lengths": self._lengths,
            "window": self._window[:kept],
            "notes": self._notes[:kept],
        }

    def restore(self, state: dict[str, Array]) -> None:
        kept = len(state["notes"])
        self._planes[:_RAW], self._reading = state["planes"], state["reading"]
        self._occupied, self._progress, self._lengths = state["occupied"], state["progress"], state["lengths"]
        self._window[:kept], self._notes[:kept] = state["window"], state["notes"]


@lean_kernel
def _relabel(
    features: Array, allocations: Array, flags: Array, permutations: Array, margins: Array,
    chain: int, start: int, planes: Array, reading: Array, occupied: Array, progress: Array, lengths: Array,
    window: Array, notes: Array, costs: Array, followed: Array,
) -> int:  # fmt: skip
    """Relabel from row `start`. Returns 0 when done, or the row to go on from after a refit."""
    raw, draw, location, scale = planes[_RAW], planes[_DRAW], planes[_LOCATION], planes[_SCALE]
    for row in range(start, len(features)):
        permutation, real = permutations[row], not flags[row] & WARMUP
        learning = progress[_PHASE] == _WARMING or (progress[_PHASE] == _LIVE and real)
        _gather(features[row], allocations[row], raw)
        transform(raw, reading, draw)
        if progress[_SEEN] == 0:
            margins[row] = keep_labels(permutation)
        else:
            fill_costs(draw, reading, location, scale, costs[0], costs[1])
            if allocations.shape[1]:
                charge_for_occupying(draw, reading, location, scale, occupied, progress[_WEIGHT], costs[0])
            margins[row] = assign(costs[0], permutation)
            if learning and _may_be_travelling(progress, lengths[chain]):
                regardless = progress[_SEEN] <= 2  # two draws give no scale
                if _follow_previous(planes, reading, costs, followed, regardless, permutation):
                    margins[row] = margin_of(costs[0], permutation)
            if allocations.shape[1]:
                _order_unoccupied(draw, permutation)
        if progress[_PHASE] == _WARMING and real:
            _forget(occupied, progress, lengths)
        if progress[_PHASE] == _WARMING or (progress[_PHASE] == _LIVE and progress[_SEEN] < SETTLING_DRAWS):
            flags[row] |= PROVISIONAL
        if learning:
            learn(draw, permutation, reading, location, scale, occupied)
            _remember(raw, permutation, chain, planes[_PREVIOUS], progress, lengths, window, notes)
            if progress[_SEEN] >= progress[_DUE] or progress[_KEPT] == len(notes):
                return row + 1
        elif real:
            add_to_sums(draw, permutation, location, scale, window)
            progress[_KEPT] += 1
    return 0


@lean_kernel
def _gather(features: Array, allocations: Array, raw: Array) -> None:
    """Copy a draw. Given allocations, add each component's count, and blank the unoccupied with NaN."""
    width, k = features.shape
    for feature in range(width):
        for column in range(k):
            raw[feature, column] = features[feature, column]
    if len(allocations):
        counts = scratch(k, np.int64)
        for column in range(k):
            counts[column] = 0
        for observation in range(len(allocations)):
            counts[allocations[observation]] += 1
        for column in range(k):
            raw[width, column] = counts[column]
            for feature in range(0 if counts[column] else width + 1):
                raw[feature, column] = np.nan


@lean_kernel
def _may_be_travelling(progress: Array, length: int) -> bool:
    """A chain that joins late is left out: the others have been where it is going."""
    return progress[_LONGEST] < _YOUTH and (2 * length >= progress[_LONGEST] or progress[_SEEN] < 3)


@lean_kernel
def _follow_previous(
    planes: Array, reading: Array, costs: Array, followed: Array, regardless: bool, permutation: Array
) -> bool:
    """Match the draw to the previous one instead, if that explains it far better. Say whether it did."""
    draw, before, location, scale = planes[_DRAW], planes[_BEFORE], planes[_LOCATION], planes[_SCALE]
    transform(planes[_PREVIOUS], reading, before)
    fill_jitter(draw, before, scale, planes[_JITTER])
    if not (regardless or is_much_nearer(draw, reading, planes[_JITTER], location, permutation)):
        return False
    fill_costs(draw, reading, before, planes[_JITTER], costs[0], costs[1])
    solve(costs[0], followed)
    if not (regardless or is_likelier_as_step(draw, reading, before, followed, location, scale, permutation)):
        return False
    for label in range(len(permutation)):
        permutation[label] = followed[label]
    return True


@lean_kernel
def _order_unoccupied(draw: Array, permutation: Array) -> None:
    """Hand out the unoccupied components in the sampler's order, since nothing else tells them apart."""
    column = 0
    for label in range(len(permutation)):
        if np.isnan(draw[0, permutation[label]]):
            while not np.isnan(draw[0, column]):
                column += 1
            permutation[label] = column
            column += 1


@lean_kernel
def _forget(occupied: Array, progress: Array, lengths: Array) -> None:
    """End the warm-up, of which only the first real draw's permutation remains."""
    for label in range(len(occupied)):
        occupied[label] = 0
    for chain in range(len(lengths)):
        lengths[chain] = 0
    progress[_SEEN] = progress[_DUE] = progress[_LONGEST] = progress[_KEPT] = 0
    progress[_RATE], progress[_PHASE] = 1, _LIVE


@lean_kernel
def _remember(
    raw: Array, permutation: Array, chain: int, previous: Array,
    progress: Array, lengths: Array, window: Array, notes: Array,
) -> None:  # fmt: skip
    """Count a draw, and keep it as the previous one and perhaps in the window."""
    width, k = raw.shape
    # Multiples of the golden ratio thin evenly, and cannot fall into step with chains that take turns.
    ticket = progress[_SEEN] * _GOLDEN
    ticket -= np.floor(ticket)
    slot, taken = int(progress[_KEPT]), ticket < progress[_RATE]
    if taken or progress[_LONGEST] < _YOUTH:
        for feature in range(width):
            for label in range(k):
                previous[feature, label] = window[slot, feature, label] = raw[feature, permutation[label]]
        notes[slot, CHAIN], notes[slot, INDEX], notes[slot, TICKET] = chain, lengths[chain], ticket
    lengths[chain] += 1
    progress[_KEPT] += taken
    progress[_SEEN] += 1
    progress[_WEIGHT] += 1
    progress[_LONGEST] = max(progress[_LONGEST], lengths[chain])


@lean_kernel
def _refit(
    planes: Array,
    reading: Array,
    occupied: Array,
    progress: Array,
    lengths: Array,
    window: Array,
    notes: Array,
) -> None:
    """Replace the reference by medians of the later draws."""
    _, width, k = window.shape
    kept, rate = thin(window, notes, int(progress[_KEPT]), lengths, progress[_RATE])
    location, scale, counts = scratch(k, np.float64), scratch(k, np.float64), scratch(k, np.int64)
    for feature in range(width):
        before, reading[feature] = reading[feature], choose_reading(window[:kept], feature)
        fit_medians(window[:kept], feature, reading[feature], location, scale, counts)
        for label in range(k):
            # A label that has fallen out of use keeps its meaning, in case its cluster comes back.
            if counts[label] or not occupied[label] or reading[feature] != before:
                planes[_LOCATION, feature, label] = location[label]
                planes[_SCALE, feature, label] = scale[label]
    for label in range(k):
        occupied[label] = counts[label] / rate if counts[label] else min(occupied[label], 0.5)
    progress[_DUE], progress[_WEIGHT] = progress[_SEEN] * _GROWTH, kept / rate
    progress[_KEPT], progress[_RATE] = kept, rate
