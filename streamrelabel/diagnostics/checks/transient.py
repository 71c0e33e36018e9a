"""Warm-up that nobody flagged. Ranks hide a short one from R-hat, while it still drags the means."""

import numpy as np

from streamrelabel.draws import Array

_LEAST_DRAWS = 100


def climb(logp: Array) -> int:
    """Return how many draws a chain's logp took to reach its usual level, or 0 if it began there.

    >>> climb(np.append([-90.0, -40, -9], np.sin(np.arange(200) + 1))), climb(np.sin(np.arange(200)))
    (3, 0)
    """
    if len(logp) < _LEAST_DRAWS:
        return 0
    low, usual, high = np.quantile(logp[len(logp) // 2 :], [0, 0.5, 1])
    return int(np.argmax(logp >= usual)) if logp[0] < low - (high - low) else 0
