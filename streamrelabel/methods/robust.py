"""The default method: each label's values are Student-t about a running robust location and scale."""

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods import robust_window
from streamrelabel.methods.assignment import assign, margin_of, solve
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method
from streamrelabel.methods.compiled import lean_kernel, scratch
from streamrelabel.methods.robust_cost import (
    FARTHEST,
    FREEDOM,
    IGNORED,
    SMALLEST,
    advantage_of_previous,
    charge_for_occupying,
    fill_costs,
    fill_jitter,
    learn,
    transform,
)
from streamrelabel.methods.robust_window import CHAIN, INDEX, TICKET

# Planes of shape (features, K). The first three are state; the rest are working space.
_LOCATION, _SCALE, _PREVIOUS, _RAW, _DRAW, _BEFORE, _JITTER = range(7)
# Progress: draws learnt from; when to refit; draws behind the reference; the longest chain; draws in the
# window; the share of draws that it takes; the phase.
_SEEN, _DUE, _WEIGHT, _LONGEST, _KEPT, _RATE, _PHASE = range(7)
_WARMING, _LIVE, _OFFLINE = range(3)

# Until a chain is this long, a draw may follow the previous one, if that is likelier by so many nats.
_YOUTH = 1000
_DECISIVE = 2.0
_GROWTH = 1.5
_GOLDEN = (5**0.5 - 1) / 2


class Robust(Method):
    """Match components to labels by Student-t likelihood, so that neither outliers nor units matter."""

    reads_features = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.reads_allocations = layout.observations > 0
        width, k = len(layout.feature_names), layout.k
        room = robust_window.capacity(max(width * k, 1))
        self._planes = np.ones((7, width, k))
        self._reading = np.full(width, IGNORED, np.int64)
        self._occupied = np.zeros(k)
        self._progress = np.array([0, 1, 0, 0, 0, 1, _WARMING], float)
        self._lengths = np.zeros(1, np.int64)
        self._window, self._notes = np.empty((room, width, k)), np.empty((room, 3))
        self._costs = np.empty((2, k, k))
        self._followed = np.empty(k, np.int64)
        self._sums: Array | None = None

    def update(self, batch: Batch) -> None:
        if batch.chain >= len(self._lengths):
            self._lengths = np.pad(self._lengths, (0, batch.chain + 1))
        row = 0
        while row := _relabel(
            batch.features, batch.allocations, batch.flags, batch.permutation, batch.margin, batch.chain, row,
            self._planes, self._reading, self._occupied, self._progress, self._lengths,
            self._window, self._notes, self._costs, self._followed,
        ):  # fmt: skip
            self._refit()
        if self._sums is not None:
            self._sums += self._em_sums(batch.rows(batch.flags & WARMUP == 0))

    def _refit(self) -> None:
        progress, kept = self._progress, int(self._progress[_KEPT])
        rows, rate = robust_window.survivors(
            self._notes[:kept], self._lengths, progress[_RATE], len(self._notes)
        )
        kept = len(rows)
        self._window[:kept], self._notes[:kept] = self._window[rows], self._notes[rows]
        sample = np.ascontiguousarray(self._window[:kept].transpose(1, 2, 0))
        occupied = kept - np.isnan(sample[0]).sum(1)
        reading = robust_window.choose_readings(sample)
        location, scale = robust_window.fit_medians(robust_window.transformed(sample, reading), occupied)
        # A label that has fallen out of use keeps its meaning, in case its cluster comes back.
        resting = (occupied == 0) & (self._occupied > 0)
        renewed = ~(resting & (reading == self._reading)[:, None])
        np.copyto(self._planes[_LOCATION], location, where=renewed)
        np.copyto(self._planes[_SCALE], scale, where=renewed)
        self._reading, self._occupied = reading, occupied / rate + resting / 2
        progress[_DUE], progress[_WEIGHT] = progress[_SEEN] * _GROWTH, kept / rate
        progress[_KEPT], progress[_RATE] = kept, rate

    def begin_pass(self) -> None:
        if self._sums is not None and self._sums[-1].any():
            weight, pull, square, occupied, draws = self._sums
            # One imagined draw at the old fit keeps the step finite for ties and unused labels.
            shift = pull / (weight + 1)
            location, scale = self._planes[_LOCATION], self._planes[_SCALE]
            location += shift * scale
            scale *= np.sqrt((square - shift * pull + 1) / (occupied + 1))
            np.maximum(scale, np.maximum(1e-14 * np.abs(location), SMALLEST), out=scale)
            self._occupied, self._progress[_WEIGHT] = occupied[0].copy(), draws[0, 0]
        self._sums = np.zeros((5, *self._planes.shape[1:]))
        self._progress[_PHASE] = _OFFLINE

    def _em_sums(self, batch: Batch) -> Array:
        """Sum what one EM step needs over the relabelled draws, in units of the present scales."""
        count = len(batch.flags)
        occupied = np.full((count, self.layout.k), not self.reads_allocations)
        if self.reads_allocations:
            np.put_along_axis(occupied, batch.allocations, True, 1)
        occupied = np.take_along_axis(occupied, batch.permutation, 1).T
        sample = np.take_along_axis(batch.features, batch.permutation[:, None], 2).transpose(1, 2, 0)
        location, scale = self._planes[_LOCATION, ..., None], self._planes[_SCALE, ..., None]
        with np.errstate(over="ignore"):
            distance = (robust_window.transformed(sample, self._reading) - location) / scale
        distance = distance.clip(-(FARTHEST**0.5), FARTHEST**0.5)
        weight = occupied * (FREEDOM + 1) / (FREEDOM + distance**2)
        sums = [each.sum(-1) for each in (weight, weight * distance, weight * distance**2, occupied)]
        return np.array(np.broadcast_arrays(*sums, count))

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
        permutation = permutations[row]
        _blank_unoccupied(features[row], allocations[row], raw)
        transform(raw, reading, draw)
        fill_costs(draw, reading, location, scale, costs[0], costs[1])
        if allocations.shape[1]:
            charge_for_occupying(draw, reading, scale, occupied, progress[_WEIGHT], costs[0])
        margins[row] = assign(costs[0], permutation)
        learning = progress[_PHASE] == _WARMING or (progress[_PHASE] == _LIVE and not flags[row] & WARMUP)
        if progress[_SEEN] == 0:
            margins[row] = 1
            for label in range(len(permutation)):
                permutation[label] = label
        elif (
            learning
            and progress[_LONGEST] < _YOUTH
            and (2 * lengths[chain] >= progress[_LONGEST] or progress[_SEEN] < 3)
        ):
            transform(planes[_PREVIOUS], reading, planes[_BEFORE])
            fill_jitter(draw, planes[_BEFORE], scale, planes[_JITTER])
            fill_costs(draw, reading, planes[_BEFORE], planes[_JITTER], costs[0], costs[1])
            solve(costs[0], followed)
            advantage = advantage_of_previous(
                draw, reading, planes[_BEFORE], followed, location, scale, permutation
            )
            if advantage > (_DECISIVE if progress[_SEEN] > 2 else -np.inf):
                margins[row] = margin_of(costs[0], followed)
                for label in range(len(permutation)):
                    permutation[label] = followed[label]
        if allocations.shape[1] and progress[_SEEN]:
            _order_unoccupied(draw, permutation)
        if progress[_PHASE] == _WARMING and not flags[row] & WARMUP:
            _forget(occupied, progress, lengths)
        if progress[_PHASE] == _WARMING or (progress[_PHASE] == _LIVE and progress[_SEEN] < SETTLING_DRAWS):
            flags[row] |= PROVISIONAL
        if learning:
            learn(draw, permutation, reading, location, scale, occupied)
            _remember(raw, permutation, chain, planes[_PREVIOUS], progress, lengths, window, notes)
            if progress[_SEEN] >= progress[_DUE] or progress[_KEPT] == len(notes):
                return row + 1
    return 0


@lean_kernel
def _blank_unoccupied(features: Array, allocations: Array, raw: Array) -> None:
    width, k = features.shape
    factor = scratch(k, np.float64)
    for column in range(k):
        factor[column] = np.nan if len(allocations) else 1.0
    for observation in range(len(allocations)):
        factor[allocations[observation]] = 1.0
    for feature in range(width):
        for column in range(k):
            raw[feature, column] = factor[column] * features[feature, column]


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
