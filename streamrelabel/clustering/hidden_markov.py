"""The states of a hidden Markov model under each draw: their probabilities given all the data, and a path."""

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST

_ROUNDING = 0.02
_LEAST = 1e-300


def sums_to_one(array: Array, axis: int) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(array.size and (array >= 0).all() and (abs(array.sum(axis) - 1) < _ROUNDING).all())


def markov_chain(layout: Layout, values: Values) -> tuple[Array, Array] | None:
    """Return the first state's probabilities (draws, K) and the transitions (draws, from, to), if any.

    The transitions are the ``[k,k]`` variable whose rows, or else columns, sum to 1. The first state has the
    weights where the draws hold some, and otherwise the stationary distribution.
    """
    single = [group for group in layout.components if group.width == 1]
    squares = [group.by_pair(values)[:, 0] for group in single if group.letters == (FIRST, FIRST)]
    transitions = next((each for one in squares for each in (one, one.mT) if sums_to_one(each, 2)), None)
    if transitions is None:
        return None
    vectors = (group.by_component(values)[:, 0] for group in single if group.letters == (FIRST,))
    if (first := next((each for each in vectors if sums_to_one(each, 1)), None)) is None:
        first = np.linalg.pinv(np.eye(layout.k) - transitions + 1).sum(axis=1).clip(min=0)
    return first.astype(float), transitions.astype(float)


def smooth(
    first: Array, transitions: Array, emissions: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return each state's probability (draws, times, K), and a path drawn from them jointly, (draws, times).

    `emissions` (draws, times, K) is in proportion to each observation's density in each state.
    """
    draws, times, _ = emissions.shape
    probabilities, ahead = np.empty(emissions.shape), first
    for time in range(times):
        filtered = ahead * emissions[:, time] + _LEAST
        probabilities[:, time] = filtered = filtered / filtered.sum(axis=1, keepdims=True)
        ahead = (filtered[:, None] @ transitions)[:, 0]
    path = np.empty((draws, times), np.int16)
    path[:, -1] = pick(probabilities[:, -1], random)
    for time in reversed(range(times - 1)):
        backward = probabilities[:, time, :, None] * transitions + _LEAST
        backward /= backward.sum(axis=1, keepdims=True)
        path[:, time] = pick(backward[np.arange(draws), :, path[:, time + 1]], random)
        probabilities[:, time] = (backward @ probabilities[:, time + 1, :, None])[..., 0]
    return probabilities, path


def pick(probabilities: Array, random: np.random.Generator) -> Array:
    """Draw a label, from 0, for each row of probabilities (..., K)."""
    totals = probabilities.cumsum(axis=-1)
    levels = random.random((*totals.shape[:-1], 1)) * totals[..., -1:]
    labels: Array = (levels >= totals[..., :-1]).sum(axis=-1, dtype=np.int16)
    return labels
