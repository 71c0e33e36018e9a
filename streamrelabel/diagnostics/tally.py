"""What is known of a chain from all its draws: counts, and running moments for the classic R-hat."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numba import njit

from streamrelabel.diagnostics.scalars import Sources
from streamrelabel.diagnostics.statistics.rhat import scale_reduction
from streamrelabel.draws import DIVERGING, FLAGGED, WARMUP, Array

_RECEIVED, _WARMUP, _FLAGGED, _DIVERGENCES, _SUMMARISED, _SWITCHES, _MARGINS = range(7)


class Tally(NamedTuple):
    """One chain's running totals, as plain arrays that are updated in place."""

    counts: Array
    last_permutation: Array
    #: (3, 2 * scalars): the first draw, the mean distance from it, and the sum of squares about the mean;
    #: relabelled, then raw. Working from the first draw keeps the digits of values that are far from 0.
    moments: Array

    @classmethod
    def empty(cls, scalars: int, k: int) -> Self:
        return cls(np.zeros(7), np.zeros(k, np.int16), np.zeros((3, 2 * scalars)))

    @property
    def summarised(self) -> int:
        """How many draws are past warm-up and not flagged."""
        return int(self.counts[_SUMMARISED])

    def describe(self) -> dict[str, Any]:
        """Return the chain's part of the report."""
        received, warmup, flagged, divergences, summarised, switches, margins = self.counts.tolist()
        return {
            "received": int(received),
            "draws": int(received - warmup),
            "warmup": int(warmup),
            "flagged": int(flagged),
            "divergences": int(divergences),
            "switch_rate": switches / (summarised - 1) if summarised > 1 else None,
            "mean_margin": margins / summarised if summarised else None,
        }


class Moments(NamedTuple):
    """Figures over all chains, each of shape (scalars,)."""

    mean: Array
    sd: Array
    rhat_classic: Array
    rhat_classic_raw: Array

    def only_rounding(self, resolutions: Array) -> Array:
        """Mark the scalars, logp aside, that are constant but for rounding, such as a sum of weights."""
        mean, sd = self.mean[:-1], self.sd[:-1]
        marked: Array = (sd > 0) & (sd < 2 * resolutions * np.abs(mean))
        return marked


def pool(tallies: Sequence[Tally], scalars: int) -> Moments:
    """Combine the chains' moments."""
    if not (started := [tally for tally in tallies if tally.summarised]):
        return Moments(*np.full((4, scalars), np.nan))
    lengths = np.array([tally.summarised for tally in started], float)
    origin = started[0].moments[0]
    means = np.stack([tally.moments[0] - origin + tally.moments[1] for tally in started], axis=1)
    squares = np.stack([tally.moments[2] for tally in started], axis=1)
    mean = np.average(means, axis=1, weights=lengths)
    variance = (squares + lengths * (means - mean[:, None]) ** 2).sum(axis=1) / (lengths.sum() - 1)
    rhat = scale_reduction(lengths, means, squares)
    return Moments((origin + mean)[:scalars], np.sqrt(variance[:scalars]), rhat[:scalars], rhat[scalars:])


@njit(cache=True, nogil=True)
def count_draws(
    flags: Array, permutation: Array, margin: Array, discard: int, counts: Array, last: Array, chosen: Array
) -> None:
    """Count the draws, of which the first `discard` are warm-up, and mark those to summarise in `chosen`."""
    counts[_RECEIVED] += len(flags)
    for draw in range(len(flags)):
        warmup, flagged = draw < discard or flags[draw] & WARMUP != 0, flags[draw] & FLAGGED != 0
        counts[_WARMUP] += warmup
        counts[_FLAGGED] += flagged
        counts[_DIVERGENCES] += not warmup and flags[draw] & DIVERGING != 0
        chosen[draw] = not (warmup or flagged)
        if chosen[draw]:
            switched = False
            for label in range(len(last)):
                switched |= last[label] != permutation[draw, label]
                last[label] = permutation[draw, label]
            counts[_SWITCHES] += switched and counts[_SUMMARISED] > 0
            counts[_SUMMARISED] += 1
            counts[_MARGINS] += margin[draw] if np.isfinite(margin[draw]) else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def add_moments(rows: Array, permutation: Array, sources: Sources, before: int, moments: Array) -> None:
    """Welford's update, one draw at a time so that the result does not depend on how draws are batched."""
    raw, base, labels, strides = sources
    scalars = len(raw)
    origin, mean, squares = moments[0], moments[1], moments[2]
    values = np.empty(2 * scalars)
    for draw in range(len(rows)):
        for scalar in range(scalars):
            column = base[scalar]
            for axis in range(labels.shape[1]):
                column += permutation[draw, labels[scalar, axis]] * strides[scalar, axis]
            values[scalar], values[scalars + scalar] = rows[draw, column], rows[draw, raw[scalar]]
        if before + draw == 0:
            for each in range(len(values)):
                origin[each] = values[each]
        weight = 1 / (before + draw + 1)
        for each in range(len(values)):
            step = values[each] - origin[each] - mean[each]
            mean[each] += step * weight
            squares[each] += step * step * (1 - weight)
