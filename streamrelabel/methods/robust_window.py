"""The bounded sample of relabelled draws that `robust` keeps, and the medians that it fits to them."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust_cost import IGNORED, LARGEST, PLAIN, ROOTED, SMALLEST

#: What is noted of each draw in the window. It stays while its ticket is under the window's rate.
CHAIN, INDEX, TICKET = range(3)

_VALUES = 2**20
_FEWEST_DRAWS, _MOST_DRAWS = 16, 512
# A chain's first half is dropped only as far as it leaves this many more draws.
_SPARED = 8
# The scale of a Student-t with three degrees of freedom, over its median absolute deviation.
_SCALE_PER_DEVIATION = 1.307


def capacity(values_in_a_draw: int) -> int:
    return min(max(_VALUES // values_in_a_draw, _FEWEST_DRAWS), _MOST_DRAWS)


def survivors(notes: Array, lengths: Array, rate: float, room: int) -> tuple[Array, float]:
    """Pick the later half of each chain, thinned until it leaves a third of the room free.

    `notes` is (draws, 3) and `lengths` counts each chain's draws. Returns row numbers and the new rate.
    """
    later = 2 * notes[:, INDEX] + _SPARED >= lengths[notes[:, CHAIN].astype(int)]
    later[-_SPARED // 2 :] = True
    rows, most = np.flatnonzero(later), 2 * room // 3
    if len(rows) > most:
        tickets = notes[rows, TICKET]
        rate = np.partition(tickets, most)[most]
        rows = rows[tickets < rate]
    return rows, rate


def choose_readings(sample: Array) -> Array:
    """Say how to read each feature of (features, K, draws): square roots unskew weights and variances."""
    low, high = np.fmin.reduce(sample, (1, 2)), np.fmax.reduce(sample, (1, 2))
    varies = high / 2 - low / 2 > 1e-14 * np.abs(high)
    return np.where(varies, np.where((low >= 0) | (high <= 0), ROOTED, PLAIN), IGNORED)


def transformed(sample: Array, reading: Array) -> Array:
    """`robust_cost.transform` for (features, K, draws)."""
    size = np.minimum(np.abs(sample), LARGEST)
    np.sqrt(size, out=size, where=(reading == ROOTED)[:, None, None])
    return np.copysign(size, sample, out=size)


def fit_medians(sample: Array, occupied: Array) -> tuple[Array, Array]:
    """Return each label's location and scale, (features, K), given (features, K, draws) with NaN for gaps.

    `occupied` counts each label's draws. A label with none gets the centre and spread of the others.
    """
    seen = occupied > 0
    location = _median(sample, occupied)
    deviation = _SCALE_PER_DEVIATION * _median(np.abs(sample - location[..., None]), occupied)
    centre = _median(location, seen.sum())[:, None]
    spread = np.fmax.reduce(np.abs(location - centre), 1)
    spread = np.where(spread > 0, spread, np.fmax.reduce(np.abs(sample - centre[..., None]), (1, 2)))
    # Each label borrows one draw's worth of the typical scale, so that ties cannot make its own 0.
    moving = deviation > 1e-14 * np.abs(location)
    typical = _median(np.where(moving, deviation, np.nan), moving.sum(1))
    typical = np.where(typical > 0, typical, spread / 4)[:, None]
    scale = np.hypot(deviation * np.sqrt(occupied), typical) / np.sqrt(occupied + 1)
    scale = np.where(seen, scale, np.maximum(spread[:, None], typical))
    return np.where(seen, location, centre), np.maximum(scale, SMALLEST)


def _median(array: Array, counts: Array) -> Array:
    """The median along the last axis, of the `counts` values that are not NaN."""
    ordered = np.sort(array).ravel()
    starts = np.arange(0, array.size, array.shape[-1]).reshape(array.shape[:-1])
    return (ordered[starts + np.maximum(counts - 1, 0) // 2] + ordered[starts + counts // 2]) / 2
