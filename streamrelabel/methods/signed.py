"""`minvar` and `celeux` for components that may change sign (Papastamoulis and Ntzoufras 2022).

    cost[label, column] = min over s = ±1 of the sum over i of weight[i] (s phi[i, column] - mean[i, label])²

Here s multiplies only the signed features. The weights are 1 for `minvar`. For `celeux` they are the inverse
of each feature's variance, pooled over the labels, so that the variables' units do not matter.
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


class Signed(GuardedMethod):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._form = layout.signed_features, layout.method == "celeux", self.sets

    def _follow(self, batch: Batch, stage: Stage, has_arrived: bool) -> bool:
        answers = batch.permutation, batch.signs, batch.margin
        return _follow(self.state, stage, has_arrived, batch.features, *self._form, *answers)


@kernel()
def _follow(
    moments: Moments, stage: Stage, has_arrived: bool, features: Array,
    signed: Array, scaled: bool, sets: Array, permutations: Array, signs: Array, margins: Array,
) -> bool:  # fmt: skip
    """`signed` (features,) marks those that change sign, and `scaled` says whether they are weighted."""
    _, width, k = features.shape
    cost, rise, relabelled = np.empty((k, k)), np.empty((k, k)), np.empty((width, k))
    for row in range(len(features)):
        permutation = permutations[row]
        if stage.choosing:
            _fill_cost(moments, features[row], signed, scaled, cost, rise)
            keep_sets_apart(sets, cost)
            solve(cost, permutation)
            margins[row] = min(
                margin_of(cost, permutation), _choose_signs(cost, rise, permutation, signs[row])
            )
        align(features[row], permutation, relabelled)
        for i in range(width):
            for label in range(k if signed[i] else 0):
                relabelled[i, label] *= signs[row, label]
        has_arrived |= learn(moments, stage, relabelled, is_outlier(moments, relabelled, has_arrived))
    return has_arrived


@kernel(allocates=False)
def _fill_cost(moments: Moments, phi: Array, signed: Array, scaled: bool, cost: Array, rise: Array) -> None:
    """Fill `cost` (K, K) by the formula, and `rise` with how much more s = -1 costs than s = 1."""
    draws, mean, variance = moments.draws[REFERENCE], moments.mean[REFERENCE], moments.variance[REFERENCE]
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = rise[label, column] = 0.0
    for i in range(width):
        pooled = 0.0
        for label in range(k):  # while the draws are few, the values' own size stands in for their variance
            pooled += variance[i, label] + (mean[i, label] ** 2 + phi[i, label] ** 2) / float(draws) ** 3
        weight = 1.0 if not scaled else 1 / pooled if pooled > 0 else 0.0
        for label in range(k):
            for column in range(k):
                cost[label, column] += weight * (phi[i, column] - mean[i, label]) ** 2
                rise[label, column] += signed[i] * 4 * weight * phi[i, column] * mean[i, label]
    for label in range(k):
        for column in range(k):
            cost[label, column] += min(rise[label, column], 0.0)


@kernel(allocates=False)
def _choose_signs(cost: Array, rise: Array, permutation: Array, signs: Array) -> float:
    """Fill `signs` (K,) with each label's cheaper sign, and return their margin."""
    margin = 1.0
    for label in range(len(permutation)):
        kept, change = cost[label, permutation[label]], rise[label, permutation[label]]
        signs[label] = -1.0 if change < 0 else 1.0
        margin = min(margin, abs(change) / (2 * abs(kept) + abs(change))) if change else margin
    return margin
