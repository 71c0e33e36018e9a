"""Whether chains differ by more than their own noise explains, and which are the minority."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamrelabel.diagnostics.ess import effective_size
from streamrelabel.diagnostics.rhat import Centred
from streamrelabel.draws import Array

# Before a chain has this many draws, and is worth this many independent ones, its own error is unknown.
_LEAST_DRAWS = 100
_LEAST_ESS = 30
# A young chain can look settled in one scalar while it lingers in a corner that only a slower scalar reveals.
# So until they have this many draws, most chains must be worth `_LEAST_ESS` in every scalar that differs.
_MATURE_DRAWS = 1000
# The chance of a false alarm at one look. A run is looked at again and again, so it is far below 1%.
_FALSE_ALARM = 1e-4


class Disagreement(NamedTuple):
    """Chains are numbered as they were given to `Comparison`."""

    odd: list[int]  #: the minority; empty if there is no majority
    pair: tuple[int, int]  #: the two chains that are farthest apart
    scalars: list[int]  #: those on which chains differ, the clearest first


class Comparison:
    """Gives each chain an interval for its mean normal score. Chains whose intervals do not meet disagree.

    An interval's width comes from the chain's own ESS, which a difference between chains does not
    lower, as it does the run's. The folded scores do the same for differences in spread.
    """

    def __init__(self, lengths: list[int], monitored: Array, max_rhat: float) -> None:
        self._monitored = np.append(monitored, False)
        self._apart = np.zeros((len(lengths), len(lengths)), bool)
        self._found: list[tuple[float, int, tuple[int, int]]] = []
        self._long = np.array(lengths) >= _LEAST_DRAWS
        self._young = np.array(lengths) < _MATURE_DRAWS
        self._slowest_ess = np.full(len(lengths), np.inf)
        tests = 2 * monitored.sum() * len(lengths) * (len(lengths) - 1)
        self._level = _FALSE_ALARM / max(tests, 1)
        # A smaller difference, in sds, would leave the split R-hat of the two chains under the limit.
        self._tolerance = np.sqrt(3 * (max_rhat**2 - 1))

    def examine(self, scalars: Array, *scores: Centred) -> None:
        """Take the centred normal scores of some scalars, with two segments for each chain."""
        if self._long.sum() < 2:
            return
        for centred in scores:
            means = (centred.means[:, ::2] + centred.means[:, 1::2]) / 2
            slack = self._tolerance / 2 * np.sqrt(centred.squares.sum(axis=1) / centred.bounds[-1])
            suspect = np.ptp(means[:, self._long], axis=1) > 2 * slack
            if len(rows := np.flatnonzero(suspect & self._monitored[scalars])):
                ess, variance = self._chain_by_chain(centred, rows)
                self._slowest_ess = np.minimum(self._slowest_ess, ess.min(axis=0))
                margins = self._margins_of_error(ess, variance, 2 * centred.lengths[::2])
                reach = np.maximum(margins, slack[rows, None])
                for scalar, middle, half in zip(scalars[rows], means[rows], reach, strict=True):
                    self._compare(int(scalar), middle - half, middle + half)

    def result(self) -> Disagreement | None:
        chains = self._long.sum()
        unsettled = self._long & self._young & (self._slowest_ess < _LEAST_ESS)
        if not self._found or 2 * unsettled.sum() >= chains:
            return None
        self._found.sort(key=lambda found: -found[0])
        odd = np.flatnonzero(self._apart.sum(axis=1) > (chains - 1) / 2)
        scalars = list(dict.fromkeys(scalar for _, scalar, _ in self._found))
        return Disagreement(odd.tolist() if 2 * len(odd) < chains else [], self._found[0][2], scalars)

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
        return ess, variance

    def _margins_of_error(self, ess: Array, variance: Array, lengths: Array) -> Array:
        """Return the intervals' half widths: infinite where a chain has too little to go on."""
        # A chain that has not yet met the slow part of the posterior looks more precise than it is.
        long_run = variance * lengths / ess
        long_run = np.maximum(long_run, np.median(long_run[:, self._long], axis=1, keepdims=True))
        quantile = -stdtrit(np.maximum(ess, _LEAST_ESS), self._level)
        return np.where(ess >= _LEAST_ESS, quantile * np.sqrt(long_run / lengths / 2), np.inf)

    def _compare(self, scalar: int, low: Array, high: Array) -> None:
        highest, lowest = int(low.argmax()), int(high.argmin())
        if (gap := low[highest] - high[lowest]) > 0:
            above = low[:, None] > high
            self._apart |= above | above.T
            self._found.append((gap, scalar, (min(lowest, highest), max(lowest, highest))))
