"""Whether chains differ by more than their own noise explains, and which are the minority."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamrelabel.diagnostics.statistics.ess import effective_size
from streamrelabel.diagnostics.statistics.rhat import Centred
from streamrelabel.draws import Array

# Before a chain has this many draws, and is worth this many independent ones, its own error is unknown.
LEAST_DRAWS = 100
_LEAST_ESS = 30
# A young chain can look settled in one scalar while it lingers in a corner that only a slower scalar reveals.
# So until they have this many draws, most chains must be worth `_LEAST_ESS` in every scalar that differs.
_MATURE_DRAWS = 1000
# The chance of a false alarm at one look. A run is looked at again and again, so it is far below 1%.
_FALSE_ALARM = 1e-4
# Ranks cannot tell a gap of 3 sd from one of 50. One this wide is evidence even from chains that barely mix.
_GULF_SDS = 10
_GULF_ESS = 3


class Disagreement(NamedTuple):
    """Chains are numbered as they were given to `Comparison`."""

    odd: list[int]  #: the minority; empty if there is no majority
    pair: tuple[int, int]  #: the two chains that are farthest apart
    scalars: list[int]  #: those on which chains differ, the clearest first
    modes: list[list[int]]  #: groups of chains that agree with each other, the largest first
    unlabelled: bool = False  #: they differ in the sorted values of those scalars' variables


class _Difference(NamedTuple):
    """An interval for each chain, of which some do not meet."""

    clarity: float  #: the widest distance between two middles, over the sum of their reaches
    scalar: int
    middle: Array
    reach: Array


class Comparison:
    """Gives each chain an interval for its mean normal score. Chains whose intervals do not meet disagree.

    An interval's width comes from the chain's own ESS, which a difference between chains does not
    lower, as it does the run's. The folded scores do the same for differences in spread.
    """

    def __init__(self, lengths: list[int], monitored: Array, max_rhat: float) -> None:
        self._monitored = np.append(monitored, False)
        self._apart = np.zeros((len(lengths), len(lengths)), bool)
        self._found: list[_Difference] = []
        self._long = np.array(lengths) >= LEAST_DRAWS
        self._young = np.array(lengths) < _MATURE_DRAWS
        self._slowest_ess = np.full(len(lengths), np.inf)
        tests = 2 * monitored.sum() * len(lengths) * (len(lengths) - 1)
        self._level = _FALSE_ALARM / max(tests, 1)
        # A smaller difference, in sds, would leave the split R-hat of the two chains under the limit.
        self._tolerance = np.sqrt(3 * (max_rhat**2 - 1))

    def examine(self, scalars: Array, bulk: Centred, folded: Centred, values: Centred) -> None:
        """Take some scalars' normal scores and their values, centred in two segments for each chain."""
        if self._long.sum() < 2:
            return
        for scores in (bulk, folded):
            rows, means, slack = self._suspects(scalars, scores, self._tolerance)
            if len(rows):
                ess, variance = self._chain_by_chain(scores, rows)
                self._slowest_ess = np.minimum(self._slowest_ess, ess.min(axis=0))
                margins = self._margins_of_error(ess, variance, 2 * scores.lengths[::2])
                self._compare(scalars[rows], means, np.maximum(margins, slack))
        rows, means, slack = self._suspects(scalars, values, max(_GULF_SDS, self._tolerance))
        if len(rows):
            ess, variance = self._chain_by_chain(values, rows)
            reach = np.maximum(_GULF_SDS / 2 * np.sqrt(variance.max(axis=1, keepdims=True)), slack)
            self._compare(scalars[rows], means, np.where(ess >= _GULF_ESS, reach, np.inf))

    @property
    def settled(self) -> bool:
        """Whether most chains have run for long enough to be compared."""
        unsettled = self._long & self._young & (self._slowest_ess < _LEAST_ESS)
        return bool(self._long.sum() >= 2 and 2 * unsettled.sum() < self._long.sum())

    def result(self) -> Disagreement | None:
        if not (self._found and self.settled):
            return None
        self._found.sort(key=lambda found: -found.clarity)
        _, _, middle, reach = self._found[0]
        # Once it is certain that chains differ, less evidence will do to say which.
        looser = self._apart | _apart(middle, reach / 2)
        odd = self._minority(self._apart) or self._minority(looser)
        first, second = sorted(_farthest(middle, reach))
        scalars = list(dict.fromkeys(found.scalar for found in self._found))
        return Disagreement(odd, (first, second), scalars, _modes(looser, middle, reach))

    def _suspects(self, scalars: Array, centred: Centred, sds: float) -> tuple[Array, Array, Array]:
        """Return the rows whose chains' means span more than `sds`, those means, and half of that span."""
        means = (centred.means[:, ::2] + centred.means[:, 1::2]) / 2
        slack = sds / 2 * np.sqrt(centred.squares.sum(axis=1) / centred.bounds[-1])
        rows = np.flatnonzero((np.ptp(means[:, self._long], axis=1) > 2 * slack) & self._monitored[scalars])
        return rows, means[rows], slack[rows, None]

    def _chain_by_chain(self, centred: Centred, rows: Array) -> tuple[Array, Array]:
        """Return the ESS and the variance that each chain has on its own, shape (rows, chains)."""
        ess, variance = np.zeros((2, len(rows), len(self._long)))
        for chain in np.flatnonzero(self._long):
            halves, bounds = slice(2 * chain, 2 * chain + 2), centred.bounds[2 * chain : 2 * chain + 3]
            means, squares = centred.means[rows, halves], centred.squares[rows, halves]
            alone = Centred(
                centred.deviations[rows, bounds[0] : bounds[2]], bounds - bounds[0], means, squares
            )
            ess[:, chain] = effective_size(alone)
            variance[:, chain] = squares.sum(axis=1) / (bounds[2] - bounds[0]) + means.var(axis=1)
        # A chain that has not moved may only be slow, as a discrete variable often is. It is taken to mix
        # like the slowest that has. If none has, they are all stuck.
        lengths, moved = 2 * centred.lengths[::2], variance > 0
        pace = np.min(ess / lengths, axis=1, where=moved, initial=1, keepdims=True)
        return np.where(moved, ess, pace * lengths * self._long), variance

    def _margins_of_error(self, ess: Array, variance: Array, lengths: Array) -> Array:
        """Return the intervals' half widths: infinite where a chain has too little to go on."""
        # A chain that has not yet met the slow part of the posterior looks more precise than it is.
        long_run = variance * lengths / ess
        long_run = np.maximum(long_run, np.median(long_run[:, self._long], axis=1, keepdims=True))
        quantile = -stdtrit(np.maximum(ess, _LEAST_ESS), self._level)
        return np.where(ess >= _LEAST_ESS, quantile * np.sqrt(long_run / lengths / 2), np.inf)

    def _compare(self, scalars: Array, middles: Array, reaches: Array) -> None:
        for row in np.flatnonzero((middles - reaches).max(axis=1) > (middles + reaches).min(axis=1)):
            middle, reach = middles[row], reaches[row]
            high, low = _farthest(middle, reach)
            self._apart |= _apart(middle, reach)
            clarity = (middle[high] - middle[low]) / (reach[high] + reach[low])
            self._found.append(_Difference(clarity, int(scalars[row]), middle, reach))

    def _minority(self, apart: Array) -> list[int]:
        """Return the chains that are apart from most others, if they are fewer than half."""
        chains = self._long.sum()
        odd: list[int] = np.flatnonzero(apart.sum(axis=1) > (chains - 1) / 2).tolist()
        return odd if 2 * len(odd) < chains else []


def _modes(apart: Array, middle: Array, reach: Array) -> list[list[int]]:
    """Put each chain, the best known first, with the nearest group that it is not apart from."""
    modes: list[list[int]] = []
    for chain in np.argsort(reach, kind="stable").tolist():
        if fitting := [mode for mode in modes if not apart[chain, mode].any()]:
            min(fitting, key=lambda mode: abs(middle[mode].mean() - middle[chain])).append(chain)
        else:
            modes.append([chain])
    return sorted(map(sorted, modes), key=lambda mode: (-len(mode), mode))


def _farthest(middle: Array, reach: Array) -> tuple[int, int]:
    return int((middle - reach).argmax()), int((middle + reach).argmin())


def _apart(middle: Array, reach: Array) -> Array:
    """Mark the pairs of intervals that do not meet."""
    above: Array = (middle - reach)[:, None] > middle + reach
    return above | above.T
