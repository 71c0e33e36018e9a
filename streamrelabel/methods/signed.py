"""`minvar` and `celeux` for components that may change sign (Papastamoulis and Ntzoufras 2022).

    cost[label, column] = min over s = ±1 of the sum over i of weight[i] (s phi[i, column] - mean[i, label])²

Here s multiplies only the signed features. The weights are 1 for `minvar`. For `celeux` they are the inverse
of each feature's variance, pooled over the labels, so that the variables' units do not matter.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods import minvar
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method
from streamrelabel.methods.moments import MomentsState, guarded_steps, new_moments, start_pass

_steps = guarded_steps(minvar.fill_cost, minvar.update)
_update_moments, _gather_moments = _steps["update"], _steps["gather"]


class SignedState(NamedTuple):
    moments: MomentsState
    signed: Array  #: (features,), which of them change sign
    scaled: Array  #: (1,), whether they are weighted
    work: Array  #: (K, K), how much a change of sign would add to each cost


@inner_kernel
def fill_cost(state: SignedState, draw: RawDraw, cost: Array) -> None:
    phi, mean, rise = draw.features, state.moments.reference.mean, state.work
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = rise[label, column] = 0.0
    for i in range(width):
        weight = _precision(state, phi, i) if state.scaled[0] else 1.0
        for label in range(k):
            for column in range(k):
                cost[label, column] += weight * (phi[i, column] - mean[i, label]) ** 2
                rise[label, column] += state.signed[i] * 4 * weight * phi[i, column] * mean[i, label]
    for label in range(k):
        for column in range(k):
            cost[label, column] += min(rise[label, column], 0.0)


@inner_kernel
def orient(state: SignedState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    margin = 1.0
    for label in range(len(permutation)):
        kept, rise = cost[label, permutation[label]], state.work[label, permutation[label]]
        draw.signs[label] = -1.0 if rise < 0 else 1.0
        margin = min(margin, abs(rise) / (2 * abs(kept) + abs(rise))) if rise else margin
    return margin


@inner_kernel
def update(state: SignedState, draw: RawDraw, permutation: Array) -> bool:
    _change_signs(state, draw, permutation)
    return _update_moments(state.moments, draw, permutation)


@inner_kernel
def gather(state: SignedState, draw: RawDraw, permutation: Array) -> None:
    _change_signs(state, draw, permutation)
    _gather_moments(state.moments, draw, permutation)


@inner_kernel
def _precision(state: SignedState, phi: Array, i: int) -> float:
    """While the draws are few, the values' own size stands in for their variance."""
    draws, mean, variance = state.moments.reference
    total = 0.0
    for label in range(phi.shape[1]):
        total += variance[i, label] + (mean[i, label] ** 2 + phi[i, label] ** 2) / draws[0] ** 3
    return 1 / total if total > 0 else 0.0


@inner_kernel
def _change_signs(state: SignedState, draw: RawDraw, permutation: Array) -> None:
    for i in range(len(state.signed)):
        for label in range(len(permutation) if state.signed[i] else 0):
            draw.features[i, permutation[label]] *= draw.signs[label]


class Signed(Method):
    drive = driver(fill_cost=fill_cost, orient=orient, update=update, gather=gather)
    reads_features = True
    state: SignedState

    def __init__(self, layout: Layout) -> None:
        scaled, room = np.array([layout.method == "celeux"]), np.empty((layout.columns, layout.columns))
        super().__init__(layout, SignedState(new_moments(layout), layout.signed_features, scaled, room))

    def begin_pass(self) -> None:
        start_pass(self.state.moments, self.progress.offline)
        super().begin_pass()
