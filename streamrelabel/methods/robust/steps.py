"""How `robust` keeps up with a transient: by matching a draw to the one before it.

While a chain is still travelling, any average of its past lies far behind it, but its previous draw is near.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import IGNORED, StudentT, surprise
from streamrelabel.methods.robust.old_compiled import inner_kernel, scratch

_NEARER = 4.0  # times
_DECISIVE = 2.0  # nats a component
_LEAP = 10.0  # in scales
_STILL = 1e-9  # in scales
_MOST = 5.0  # nats of evidence from one value, so that an outlier does not pass for a transient
_LOG_WIDTH = 0.98  # minus the log of a standard Student-t's peak density


@inner_kernel
def fill_jitter(draw: Array, previous: Array, scale: Array, jitter: Array) -> None:
    """Estimate how far each feature moved since the previous draw, without knowing the labels.

    A label's own scale is the limit, so that wandering empty components do not blur the others.
    """
    width, k = draw.shape
    for feature in range(width):
        total, count, tightest = 0.0, 0, np.inf
        for column in range(k):
            nearest = np.inf
            for label in range(k):
                distance = abs(draw[feature, column] - previous[feature, label])
                nearest = distance if distance < nearest else nearest
            if nearest < np.inf:
                total, count = total + nearest, count + 1
            tightest = min(tightest, scale[feature, column])
        for label in range(k):
            jitter[feature, label] = min(max(total / count, 1e-3 * tightest), scale[feature, label])


@inner_kernel
def is_much_nearer(draw: Array, reading: Array, jitter: Array, location: Array, matched: Array) -> bool:
    """Say whether any feature lies much nearer to the previous draw than to the reference."""
    width, k = draw.shape
    for feature in range(width):
        excess = 0.0
        for label in range(k):
            distance = abs(draw[feature, matched[label]] - location[feature, label])
            if not np.isnan(distance):
                excess += distance - _NEARER * jitter[feature, label]
        if excess > 0 and reading[feature] != IGNORED:
            return True
    return False


@inner_kernel
def is_likelier_as_step(draw: Array, previous: Array, followed: Array, fit: StudentT, matched: Array) -> bool:
    """Say whether the draw is decisively likelier as a step from the previous one than under the reference.

    Each side has its own permutation. The steps are Laplace, and pay one nat for each feature's fitted
    size. The answer is no if a label has become occupied, or if a feature that the reference explains would
    have to leap.
    """
    (width, k), (reading, location, scale) = draw.shape, fit
    steps, advantage, occupied = scratch(k, np.float64), 0.0, 0
    for label in range(k):
        occupied += not np.isnan(draw[0, label])
    for feature in range(width):
        if reading[feature] == IGNORED:
            continue
        for label in range(k):
            steps[followed[label]] = abs(draw[feature, followed[label]] - previous[feature, label])
        moved, count, usual, misfits = 0.0, 0, 0.0, 0.0
        for label in range(k):
            value, size = draw[feature, matched[label]], scale[feature, label]
            # A value that stands still, as constants, ties and stale values do, is no evidence either way.
            if not np.isnan(value) and not steps[matched[label]] < _STILL * size:
                misfit = min(surprise(value, location[feature, label], size), _MOST)
                advantage += _LOG_WIDTH + np.log(size) + misfit
                moved, count = moved + steps[matched[label]], count + 1
                usual, misfits = usual + size, misfits + misfit
        if moved > _LEAP * usual and misfits < _MOST * count:
            return False
        if count:
            advantage -= 1 + count * (1 + np.log(2 * moved / count))
    return advantage > _DECISIVE * occupied
