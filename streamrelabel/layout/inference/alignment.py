"""A quick relabelling of a sample, which keeps only the switches that the draws make certain.

Any relabelling makes overlapping values look tighter, by sorting them, so tightness is no evidence of
switching. A gap is. The margin of two labels in a draw is what it would cost to exchange them. Where one
cloud of values has merely been cut in two, many margins are near 0. Where there are two clouds, few are.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtr, erf

from streamrelabel.components.evidence import Evidence, unchanged
from streamrelabel.components.model import Labelling, Model, Reading
from streamrelabel.components.search import search, split
from streamrelabel.components.switching import NEW_CHAIN
from streamrelabel.draws import Array
from streamrelabel.layout.inference.fit import draws_per_effective_draw

LEAST_DRAWS = 12
LARGEST_K = 128
_MOST_FEATURES = 48
_COST_CELLS = 2**22
_LONGEST_RUN = 20
# A gap is the lowest decile of the margins over their median. Cutting a normal cloud in two gives about 0.2.
_LEAST_GAP = 0.38
_WIDE_GAP = 0.75
_CHANCE = 1e-3
_LEAST_SWITCHED = 0.03  # across a gap that is not wide, fewer draws than this may be its tails
# Where two slots have one distribution, each is the larger in half the draws. With an ESS of 400, which
# `converged` needs, a sample shows that to within four standard errors of this.
_EVEN_WITHIN = 0.1
_LEAST_TO_COMPARE_SLOTS = 100


class Alignment(NamedTuple):
    #: (draws, K). Labels that cannot be told apart stay in their places as far as they can.
    permutation: Array
    groups: int  #: how many groups of labels can be told apart, from 1 to K
    shows_switching: bool
    is_settled: bool = False  #: relabelling would permute no draw, certain or not
    is_sharp: bool = False  #: a wide gap parts every two labels

    @property
    def k(self) -> int:
        return int(self.permutation.shape[1])


def align(features: Array, chain: Array) -> Alignment:
    """Align features (draws, features, K), given each draw's chain.

    Chains that keep their labelling for long are also aligned by their means over runs of draws, which
    tell apart labels whose single draws overlap.
    """
    by_draw = _align(features)
    length = min(len(chain) // (3 * LEAST_DRAWS), _LONGEST_RUN)
    if by_draw.groups == by_draw.k or length < 4:
        return by_draw
    place = np.arange(len(chain)) - np.searchsorted(chain, chain)
    starts = np.flatnonzero(place % length == 0)
    sizes = np.diff(starts, append=len(chain))
    by_run = _align(np.add.reduceat(features, starts) / sizes[:, None, None])
    if by_run.shows_switching and (by_run.groups > by_draw.groups or not by_draw.shows_switching):
        return by_run._replace(permutation=by_run.permutation.repeat(sizes, axis=0))
    return by_draw


def affordable_features(draws: int, k: int) -> int:
    """Return how many features of so many draws are cheap to align."""
    return int(np.clip(_COST_CELLS // (draws * k * k), 2, _MOST_FEATURES))


def exchange_freely(features: Array) -> bool:
    """Whether two slots of (draws, features, K) are alike in every feature.

    Components that overlap switch with no gap to show it, but each slot then holds each of them as often.
    Priors or an ordering that fix the labels leave the slots unlike.
    """
    if len(features) < _LEAST_TO_COMPARE_SLOTS:
        return False
    larger = (features[..., None] > features[..., None, :]).mean(axis=0)
    is_even = (abs(larger - larger.mT) < 2 * _EVEN_WITHIN).all(axis=0)
    return bool((is_even & larger.any(axis=0)).any())


def _align(features: Array) -> Alignment:
    count, _, k = features.shape
    if count < LEAST_DRAWS:
        return Alignment(np.tile(np.arange(k), (count, 1)), 1, False)
    permutation, margins = _fit(features)
    low, usual = np.quantile(margins, [0.1, 0.5], axis=0)
    gap = np.divide(low, usual, out=np.zeros((k, k)), where=usual > 1e-3)
    effective = count / draws_per_effective_draw(_permuted(features, permutation))
    groups, group = connected_components(~_is_real(gap, effective), directed=False)
    is_settled = (permutation == permutation[0]).all()
    permutation = _fewest_moves(permutation, group)
    apart = group[:, None] != group
    is_certain = (margins[:, apart] > usual[apart] / 2).all(axis=1)
    switched = (is_certain & (permutation != np.arange(k)).any(axis=1)).mean()
    is_wide = bool(gap[apart].min(initial=1) > _WIDE_GAP)
    shows_switching = bool(switched > (0 if is_wide else _LEAST_SWITCHED))
    return Alignment(permutation, groups, shows_switching, bool(is_settled), is_wide and groups == k)


def _fit(features: Array) -> tuple[Array, Array]:
    """Return the permutations (draws, K) and the margins (draws, K, K), from the draws' values alone."""
    raw = Evidence.of(np.array(np.moveaxis(features, 0, -1), float, order="C"))
    steps = np.full(raw.draws, NEW_CHAIN)
    reading = Reading.choose(raw, steps, jointly=False)
    evidence = reading(raw)
    permutation = search(
        reading, evidence, steps, Labelling(unchanged(raw.draws, raw.k))
    ).labelling.permutation
    margins, halves = np.empty((raw.k, raw.k, raw.draws)), split(evidence, steps)
    # Each half is judged by the other's labels, or many features would let a draw vouch for itself.
    for fitted, held in (halves, halves[::-1]):
        decoded = Model.fit(reading, fitted.evidence, Labelling(permutation[fitted.rows])).decode(
            held.evidence
        )
        permutation[held.rows], margins[..., held.rows] = decoded.labelling.permutation, decoded.rises
    return permutation, np.where(np.eye(raw.k, dtype=bool), 0, margins.T)


def assign(costs: Array) -> Array:
    """Return the cheapest column for each row of each draw's costs."""
    return np.array([linear_sum_assignment(each)[1] for each in costs])


def _permuted(features: Array, permutation: Array) -> Array:
    return np.take_along_axis(features, permutation[:, None, :], axis=2)


def _is_real(gap: Array, draws: float) -> Array:
    """Mark the gaps that one normal cloud, cut in two, would not leave by chance."""
    share_in_gap = erf(0.6745 * gap.clip(0) / np.sqrt(2))
    by_chance = bdtr(int(draws / 10), max(int(draws), 1), share_in_gap)
    is_real: Array = (gap > _WIDE_GAP) | ((gap > _LEAST_GAP) & (by_chance < _CHANCE))
    return is_real


def _fewest_moves(permutation: Array, group: Array) -> Array:
    """Return the permutations that bring each group's components to their commonest places, and no more."""
    found = group[permutation.argsort(axis=1)]  # the group of each draw's components
    patterns, which, counts = np.unique(found, axis=0, return_inverse=True, return_counts=True)
    is_foreign = patterns[counts.argmax()][:, None] != patterns[:, None, :]
    moves: Array = assign(is_foreign * len(group) - np.eye(len(group)))[which.ravel()]
    return moves
