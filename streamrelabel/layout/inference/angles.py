"""Angles whose draws are seen to wrap around, from one end of their range to the other."""

import math

import numpy as np

from streamrelabel.draws import Array

_PERIODS = (math.tau, 360.0, 24.0)
_EDGE = 0.005  # of a turn: each end of the range must have a few values this close to it
_LEAST_AT_AN_EDGE = 3
_ZONES = (1 / 16, 1 / 8, 1 / 4)  # of a turn: how far from the cut a cloud that it splits may reach
# Values that merely fill a bounded range leave at least two thirds.
_MOST_VARIANCE_LEFT = 0.3


def wrapping_period(draws: Array) -> float | None:
    """Return the period of draws (draws, ...) in which what one end of the range loses the other gains.

    >>> wrapping_period(np.random.default_rng(0).normal(23.8, 0.5, 400) % 24)
    24.0
    """
    low, high = np.fmin.reduce(draws, axis=None, initial=np.inf), np.fmax.reduce(draws, axis=None, initial=0)
    for period in (each for each in _PERIODS if abs(high - low - each) < 2 * _EDGE * each):
        places = draws.reshape(len(draws), -1) / period + (0.5 if low < -period / 4 else 0)
        at_edges = (abs(places) < _EDGE).sum(), (abs(places - 1) < _EDGE).sum()
        if min(at_edges) < _LEAST_AT_AN_EDGE or np.nanmax(abs(places - 0.5)) > 0.5001:
            continue
        for zone in _ZONES:
            # Each value alone, and all together, which no switching of labels changes.
            first, last = (
                np.column_stack([each, each.sum(1)]) for each in (places < zone, places > 1 - zone)
            )
            if (
                (first + last).var(axis=0) < _MOST_VARIANCE_LEFT * (first.var(axis=0) + last.var(axis=0))
            ).any():
                return period
    return None


def cut_where_emptiest(draws: Array, period: float) -> Array:
    """Return the angles with whole turns added, so that they wrap where they are fewest."""
    if not len(ring := np.sort(draws[np.isfinite(draws)] % period)):
        return draws
    step = 1 + len(ring) // 100  # a few strays do not close a gap
    gaps = (np.roll(ring, -step) - ring) % period
    cut = ring[gaps.argmax()] + gaps.max() / 2
    return np.asarray((draws - cut) % period + cut)
