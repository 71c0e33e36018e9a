"""The offline form of `robust`: each pass over the finished draws is one EM step for the Student-t."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import FREEDOM, ROUNDING, SMALLEST, standardised
from streamrelabel.methods.robust.old_compiled import inner_kernel

#: How many arrays of shape (features, K) a pass adds up.
SUMS = 4


@inner_kernel
def add_to_sums(draw: Array, permutation: Array, location: Array, scale: Array, sums: Array) -> None:
    """Add a draw's count and weighted moments, in units of the present scales."""
    width, k = draw.shape
    for label in range(k):
        for feature in range(width):
            value = draw[feature, permutation[label]]
            if not np.isnan(value):
                distance = standardised(value, location[feature, label], scale[feature, label])
                weight = (FREEDOM + 1) / (FREEDOM + distance**2)
                sums[0, feature, label] += 1
                sums[1, feature, label] += weight
                sums[2, feature, label] += weight * distance
                sums[3, feature, label] += weight * distance**2


def take_em_step(sums: Array, location: Array, scale: Array) -> Array:
    """Update `location` and `scale` in place, and return how many draws occupied each label."""
    count, weight, pull, square = sums
    # One imagined draw at the old fit keeps the step finite for ties and unused labels.
    shift = pull / (weight + 1)
    location += shift * scale
    scale *= np.sqrt((square - shift * pull + 1) / (count + 1))
    np.maximum(scale, np.maximum(ROUNDING * np.abs(location), SMALLEST), out=scale)
    return count[0].copy()
