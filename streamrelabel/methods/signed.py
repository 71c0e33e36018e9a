"""`minvar` and `celeux` for components that may change sign (Papastamoulis and Ntzoufras 2022).

    cost[label, column] = min over s = ±1 of the sum over i of weight[i] (s phi[i, column] - mean[i, label])²

Here s multiplies only the signed features. Where `signed` has several groups, each has an s of its own, and a
feature is multiplied by those of the groups that it is in. The weights are 1 for `minvar`. For `celeux` they
are the inverse of each feature's variance, pooled over the labels, so that units do not matter.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import keep_sets_apart, margin_of, solve
from streamrelabel.kernels.compiled import kernel
from streamrelabel.kernels.distances import align
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.moments import Moments
from streamrelabel.methods.outlier_guard import REFERENCE, GuardedMethod, is_outlier, learn

_MOST_TRIED = 8  # every combination of this many groups' signs is tried; further ones change one at a time


class Signed(GuardedMethod):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        masks, kinds = np.unique(layout.signed_features, return_inverse=True)
        self._form = masks, kinds.astype(np.int64), layout.method == "celeux", self.sets

    def _follow(self, batch: Batch, stage: Stage, has_arrived: bool) -> bool:
        answers = batch.permutation, batch.signs, batch.margin
        return _follow(self.state, stage, has_arrived, batch.features, *self._form, *answers)


@kernel()
def _follow(
    moments: Moments, stage: Stage, has_arrived: bool, features: Array,
    masks: Array, kinds: Array, scaled: bool, sets: Array, permutations: Array, signs: Array, margins: Array,
) -> bool:  # fmt: skip
    """Feature i is in the groups whose bits are set in ``masks[kinds[i]]``. `scaled` turns the weights on."""
    (_, width, k), groups = features.shape, signs.shape[1]
    cost, rise, relabelled = np.empty((k, k)), np.empty((k, k, len(masks))), np.empty((width, k))
    flips = np.empty((k, k), np.int64)
    for row in range(len(features)):
        permutation = permutations[row]
        if stage.choosing:
            _fill_cost(moments, features[row], kinds, scaled, cost, rise)
            for label in range(k):
                for column in range(k):
                    flips[label, column] = _best_flips(rise[label, column], masks, groups)
                    cost[label, column] += _total(rise[label, column], masks, flips[label, column])
            keep_sets_apart(sets, cost)
            solve(cost, permutation)
            by_signs = _choose_signs(cost, rise, masks, flips, permutation, signs[row])
            margins[row] = min(margin_of(cost, permutation), by_signs)
        align(features[row], permutation, relabelled)
        for i in range(width):
            for group in range(groups):
                for label in range(k if masks[kinds[i]] >> group & 1 else 0):
                    relabelled[i, label] *= signs[row, group, label]
        has_arrived |= learn(moments, stage, relabelled, is_outlier(moments, relabelled, has_arrived))
    return has_arrived


@kernel(allocates=False)
def _fill_cost(moments: Moments, phi: Array, kinds: Array, scaled: bool, cost: Array, rise: Array) -> None:
    """Fill `cost` (K, K) for s = 1, and `rise` (K, K, kinds) with what each kind's change of sign adds."""
    draws, mean, variance = moments.draws[REFERENCE], moments.mean[REFERENCE], moments.variance[REFERENCE]
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
            for kind in range(rise.shape[2]):
                rise[label, column, kind] = 0.0
    for i in range(width):
        pooled = 0.0
        for label in range(k):  # while the draws are few, the values' own size stands in for their variance
            pooled += variance[i, label] + (mean[i, label] ** 2 + phi[i, label] ** 2) / float(draws) ** 3
        weight = 1.0 if not scaled else 1 / pooled if pooled > 0 else 0.0
        for label in range(k):
            for column in range(k):
                cost[label, column] += weight * (phi[i, column] - mean[i, label]) ** 2
                rise[label, column, kinds[i]] += 4 * weight * phi[i, column] * mean[i, label]


@kernel(allocates=False)
def _total(rise: Array, masks: Array, flips: int) -> float:
    """Return what it adds to a cost to change the signs of the groups whose bits are set in `flips`."""
    total = 0.0
    for kind in range(len(masks)):
        shared, is_odd = masks[kind] & flips, False
        while shared:
            shared, is_odd = shared & (shared - 1), not is_odd
        if is_odd:
            total += rise[kind]
    return total


@kernel(allocates=False)
def _best_flips(rise: Array, masks: Array, groups: int) -> int:
    """Return the bits of the groups whose change of sign lowers a cost most."""
    best, least = 0, 0.0
    for flips in range(1, 1 << (groups if groups < _MOST_TRIED else _MOST_TRIED)):
        total = _total(rise, masks, flips)
        if total < least:
            best, least = flips, total
    for _ in range(groups if groups > _MOST_TRIED else 0):
        before = best
        for group in range(groups):
            total = _total(rise, masks, best ^ (1 << group))
            if total < least:
                best, least = best ^ (1 << group), total
        if best == before:
            break
    return best


@kernel(allocates=False)
def _choose_signs(
    cost: Array, rise: Array, masks: Array, flips: Array, permutation: Array, signs: Array
) -> float:
    """Fill `signs` (groups, K) with each label's cheapest, and return their margin."""
    margin = 1.0
    for label, column in enumerate(permutation):
        best, own = flips[label, column], rise[label, column]
        for group in range(len(signs)):
            signs[group, label] = -1.0 if best >> group & 1 else 1.0
            change = abs(_total(own, masks, best ^ (1 << group)) - _total(own, masks, best))
            margin = min(margin, change / (2 * abs(cost[label, column]) + change)) if change else margin
    return margin
