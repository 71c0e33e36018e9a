"""Warm-up that nobody flagged. Ranks hide a short one from R-hat, while it still drags the means."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.thinned import Thinned

_LEAST_DRAWS = 100
_LEAST_ESS = 25  # a random walk often starts beyond its later range, and seldom seems to have this many
_FIRST_DRAWS, _LATER_DRAWS, _MOST_SCALARS = 5, 200, 256


def settling(history: Thinned, scalars: Array, logp: int, places: Array) -> int:
    """Return how many of a chain's stored draws came before it had settled, going by logp and by scalars.

    A scalar has plainly not settled if its first draws all lie beyond the range of the chain's second half,
    by half that range, and that half mixes well enough to have a range. It has settled once it crosses
    its later median.
    """
    draws = climb(history.read(np.array([logp]), places)[0])
    if len(places) < _LEAST_DRAWS or not len(scalars):
        return draws
    scalars, half = scalars[:: len(scalars) // _MOST_SCALARS + 1], len(places) // 2
    first = history.read(scalars, places[:_FIRST_DRAWS])
    later = history.read(scalars, places[half :: half // _LATER_DRAWS + 1])
    with np.errstate(all="ignore"):
        low, high = later.min(axis=1), later.max(axis=1)
        gaps = np.maximum(low - first.max(axis=1), first.min(axis=1) - high)
        roughness = np.minimum(np.diff(later).var(axis=1) / later.var(axis=1) / 2, 1)
        effective = later.shape[1] * roughness / (2 - roughness)  # as for an AR(1) series with such steps
        unsettled = np.flatnonzero((gaps > (high - low) / 2) & (effective >= _LEAST_ESS))
    for scalar in unsettled:
        trace, usual = history.read(scalars[[scalar]], places[:half])[0], np.median(later[scalar])
        draws = max(draws, int(np.argmax(trace >= usual if trace[0] < usual else trace <= usual)))
    return draws


def climb(logp: Array) -> int:
    """Return how many draws a chain's logp took to reach its usual level, or 0 if it began there.

    >>> climb(np.append([-90.0, -40, -9], np.sin(np.arange(200) + 1))), climb(np.sin(np.arange(200)))
    (3, 0)
    """
    if len(logp) < _LEAST_DRAWS:
        return 0
    low, usual, high = np.quantile(logp[len(logp) // 2 :], [0, 0.5, 1])
    return int(np.argmax(logp >= usual)) if logp[0] < low - (high - low) else 0
