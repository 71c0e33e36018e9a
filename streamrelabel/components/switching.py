"""The prior on permutations: a chain tends to keep its labels.

    P(permutation | the chain's last) is proportional to exp(-penalty * the number of steady labels that move)

That keeps a sampler's own labels where it seldom switches, even for components that overlap. The penalty is
fitted, and is 0 for a sampler that switches freely.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from streamrelabel.draws import Array

#: What lies between a draw of a sample and the one before it: nothing, some draws, or the end of a chain.
NEXT, LATER, NEW_CHAIN = range(3)
#: A label is steady if it moves in at most this share of the steps. Beyond that the sampler is switching
#: it freely, and its last place is poor evidence of its next.
SELDOM = 0.02
_PENALTIES = np.arange(0, 16, 0.25)  # those that are tried, in nats


class Switching(NamedTuple):
    penalties: Array  #: (3, K): for moving each label, at each kind of step
    cost: float  #: minus the log probability of the permutations that it was fitted to

    @classmethod
    def fit(cls, permutation: Array, steps: Array, spans: list[slice]) -> Self:
        """Fit to a sample's permutations, chain after chain, given the kind of step to each draw."""
        penalties, total = np.zeros((3, permutation.shape[1])), 0.0
        moved = permutation[1:] != permutation[:-1]
        for step in (NEXT, LATER):
            count = int(np.count_nonzero(rows := steps[1:] == step))
            all_moves = moved[rows].sum(axis=0)
            for span in spans if count else ():
                moves = all_moves[span]
                steady = moves <= SELDOM * count
                penalty, cost = _likeliest(moves[steady], len(moves), count)
                penalties[step, span] = penalty * steady
                total += min(cost, _likeliest(moves, len(moves), count)[1])
        return cls(penalties, total)


def steps_between(chains: Array, indices: Array) -> Array:
    """Return the kind of step to each draw of a sample, which is in order of chain and then of index."""
    steps = np.full(len(chains), NEW_CHAIN)
    steps[1:] = np.where(np.diff(chains) != 0, NEW_CHAIN, np.where(np.diff(indices) == 1, NEXT, LATER))
    return steps


def _likeliest(moves: Array, k: int, steps: int) -> tuple[float, float]:
    """Return the best penalty for some of K labels, given each one's moves, and the cost of the steps.

    An imagined step with an exchange keeps the penalty finite. It counts for less as the real ones mount.
    """
    imagined = 1 / steps
    exchanged = min(2, len(moves), k - 1)
    costs = _PENALTIES * (moves.sum() + imagined * exchanged) + (steps + imagined) * _log_totals(
        len(moves), k
    )
    return float(_PENALTIES[costs.argmin()]), float(costs.min())


@cache
def _log_totals(steady: int, k: int) -> Array:
    """Return, for each penalty, the log of the sum of exp(-penalty * steady labels moved) over permutations.

    Expanding the product of 1 + (e^penalty - 1) [a label stays] leaves a sum over how many are made to stay.
    """
    staying = np.arange(steady + 1)[:, None]
    ways = (
        gammaln(steady + 1) - gammaln(staying + 1) - gammaln(steady - staying + 1) + gammaln(k - staying + 1)
    )
    totals: Array = logsumexp(ways + xlogy(staying, np.expm1(_PENALTIES)), axis=0) - steady * _PENALTIES
    return totals
