"""The bounded sample of relabelled draws that `robust` keeps, and the medians that it fits to them."""

from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import (
    IGNORED,
    PLAIN,
    RESIDUAL,
    ROOTED,
    ROUNDING,
    SMALLEST,
    StudentT,
    read,
)
from streamrelabel.methods.robust.old_compiled import inner_kernel, lean_kernel, one_signature, scratch
from streamrelabel.methods.robust.old_distances import copy
from streamrelabel.methods.robust.old_record import Record

_VALUES = 2**20
_FEWEST_DRAWS, _MOST_DRAWS = 16, 512
# A chain's first half is dropped only as far as it leaves this many more draws.
_SPARED = 8
# The scale of a Student-t with four degrees of freedom, over its median absolute deviation.
_SCALE_PER_DEVIATION = 1.350
# A count that starts as a bare 0 makes Numba compile each callee a second time, for that constant.
_ZERO: Any = np.int64(0)


_GOLDEN = (5**0.5 - 1) / 2


class Window(NamedTuple):
    values: Array  #: (room, features, K)
    #: Each draw's `chain`, its `index` there, and a `priority`: it stays while that is under the rate.
    notes: Array
    fill: Record  #: how many draws are `kept`, and the `rate` at which it takes them


def new_window(width: int, k: int, beside: int) -> Window:
    """`beside` counts the further values of a draw that are kept, in step, in another array."""
    room = min(max(_VALUES // max(width * k + beside, 1), _FEWEST_DRAWS), _MOST_DRAWS)
    notes = np.zeros(room, [("chain", int), ("index", int), ("priority", float)])
    return Window(np.zeros((room, width, k)), notes, Record(kept=0, rate=1.0))


@inner_kernel
def offer(window: Window, relabelled: Array, number: int, chain: int, index: int) -> None:
    """Keep the run's draw of this `number`, if its turn has come."""
    # Multiples of the golden ratio thin evenly, and cannot fall into step with chains that take turns.
    priority = number * _GOLDEN - np.floor(number * _GOLDEN)
    if priority < window.fill.rate:
        note = window.notes[window.fill.kept]
        note.chain, note.index, note.priority = chain, index, priority
        copy(relabelled, window.values[window.fill.kept])
        window.fill.kept += 1


@one_signature
@lean_kernel
def thin(window: Window, beside: Array, chains: Array) -> tuple[int, float]:
    """Keep the later half of each chain, and free a third of the window. Return its draws and its rate.

    `chains` has each one's `length`. The rows of `beside`, if it has any, move with the window's.
    """
    values, notes, fill = window
    priorities, later = scratch(fill.kept, np.float64), _ZERO
    for row in range(fill.kept):
        note = notes[row]
        if 2 * note.index + _SPARED < chains[note.chain].length and row < fill.kept - _SPARED // 2:
            note.priority = np.inf
        else:
            priorities[later], later = note.priority, later + 1
    most = 2 * len(notes) // 3
    if later > most:
        fill.rate = _select(priorities, later, most)
    left = 0
    for row in range(fill.kept):
        if notes[row].priority < fill.rate:
            notes[left] = notes[row]
            copy(values[row], values[left])
            if len(beside):
                copy(beside[row], beside[left])
            left += 1
    fill.kept = left
    return left, fill.rate


@one_signature
@lean_kernel
def fit_window(values: Array, rate: float, fit: StudentT, occupied: Array) -> None:
    """Replace the fit by medians of `values` (draws, features, K), which are that share of the draws."""
    _, width, k = values.shape
    location, scale, present = scratch(k, np.float64), scratch(k, np.float64), scratch(k, np.int64)
    for feature in range(width - 1, -1, -1):
        before, fit.reading[feature] = fit.reading[feature], choose_reading(values, feature)
        if before == RESIDUAL and fit.reading[feature] == ROOTED:
            fit.reading[feature] = PLAIN
        fit_medians(values, feature, fit.reading[feature], location, scale, present)
        for label in range(k):
            # A label that has fallen out of use keeps its meaning, in case its cluster comes back.
            if present[label] or not occupied[label] or fit.reading[feature] != before:
                fit.location[feature, label], fit.scale[feature, label] = location[label], scale[label]
    for label in range(k):
        occupied[label] = present[label] / rate if present[label] else min(occupied[label], 0.5)


@inner_kernel
def choose_reading(window: Array, feature: int) -> int:
    """Square roots unskew weights and variances. Unlike logs, they allow for 0 and ignore tiny values."""
    low, high = np.inf, -np.inf
    for row in range(len(window)):
        for label in range(window.shape[2]):
            value = window[row, feature, label]
            low, high = value if value < low else low, value if value > high else high
    if not high / 2 - low / 2 > ROUNDING * abs(high):
        return IGNORED
    return ROOTED if low >= 0 or high <= 0 else PLAIN


@inner_kernel
def fit_medians(window: Array, feature: int, reading: int, location: Any, scale: Any, counts: Any) -> None:
    """Fill in one feature's location and scale for each label, and how many draws occupy the label.

    A label with no draws gets the centre and spread of the others.
    """
    draws, _, k = window.shape
    values, deviations, moving = scratch(draws, np.float64), scratch(k, np.float64), _ZERO
    low, high = np.inf, -np.inf
    for label in range(k):
        count = _ZERO
        for row in range(draws):
            values[count] = read(window[row, feature, label], reading)
            count += not np.isnan(values[count])
        counts[label] = count
        if count:
            location[label] = centre = _median(values, count)
            mean_deviation = 0.0
            for each in range(count):
                values[each] = abs(values[each] - centre)
                mean_deviation += values[each] / count
            # Where most values are tied, or a few lie close by chance, the mean deviation tells of the rest.
            deviation = max(_median(values, count), mean_deviation if draws <= _SPARED // 2 else 0.0)
            deviation = deviation if deviation > ROUNDING * abs(centre) else mean_deviation
            scale[label] = deviations[moving] = _SCALE_PER_DEVIATION * deviation
            moving += scale[label] > ROUNDING * abs(centre)
            low, high = min(low, centre), max(high, centre)
    spread = (high - low) / 2
    typical = _median(deviations, moving) if moving else spread / (4 * draws)
    for label in range(k):
        if counts[label]:
            scale[label] = _shrunk(scale[label], counts[label], max(typical, SMALLEST))
        else:
            location[label], scale[label] = (low + high) / 2, max(spread, typical, SMALLEST)


@inner_kernel
def _shrunk(scale: float, draws: int, typical: float) -> float:
    """Move a label's scale towards its feature's typical one.

    Borrowing one draw's worth keeps ties from making it 0. A further quarter of the way, on a log scale
    and within bounds, keeps a wide label from growing wider on the values that others turn away.
    """
    scale = np.hypot(scale * np.sqrt(draws), typical) / np.sqrt(draws + 1)
    return scale * min(max(typical / scale, 1 / 3), 3.0) ** 0.25


@inner_kernel
def _median(values: Any, count: int) -> float:
    lower = _select(values, count, (count - 1) // 2)
    upper = values[count - 1]
    for each in range(count // 2, count):
        upper = min(upper, values[each])
    return (lower + upper) / 2


@inner_kernel
def _select(values: Any, count: int, rank: int) -> float:
    """Put the value of that rank in its place, with none larger before it and none smaller after."""
    low, high, pivot, equals_too = 0, count, values[rank], False
    while True:
        split = low
        for each in range(low, high):  # moves the values under the pivot to the front, without a branch
            value = values[each]
            values[each], values[split] = values[split], value
            split += (value < pivot) | (equals_too & (value == pivot))
        if split == low:  # the pivot is the least, so only its equals can be set aside
            equals_too = True
        elif equals_too and rank < split:
            return pivot
        else:
            low, high = (low, split) if rank < split else (split, high)
            pivot, equals_too = values[rank], False
