"""The running means and variances that `minvar` and `celeux` relabel against.

On a stationary stream these are the plain moments of all the relabelled draws past warm-up. Two rules
keep a transient or a wild value from leaving a mark:

- A stray is relabelled but not learnt from. That is a draw 1000 sd from the reference, or 10 sd in a
  chain that has yet to come nearer. Strays take the reference's place only if an unbroken run of them
  outnumbers the draws behind it.
- Each time the number of draws doubles, the older ones are dropped if they inflate the variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import assign, keep_sets_apart
from streamrelabel.kernels.compiled import inner_kernel, specialise
from streamrelabel.kernels.distances import align, copy
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import RawDraw
from streamrelabel.methods.method import Method

#: Fewer draws than this do not give a variance to rely on.
FEW = 25
_NEAR, _FAR = 10.0**2, 1000.0**2  # squared distances, in variances
_WILD = 1e4**2  # _FAR without a variance, in squares of the values themselves
_INFLATED = 4.0  # the variance of all draws over that of the recent ones

# The method's own two steps, which `guarded_steps` compiles in.
_cost: Any = None
_add: Any = None


class Moments(NamedTuple):
    draws: Array  #: (1,)
    mean: Array  #: (features, K)
    variance: Array  #: (features, K)


class MomentsState(NamedTuple):
    reference: Moments
    recent: Moments  #: since the draws last doubled; offline, of the present pass
    strays: Moments
    chains: Array  #: whether each chain has come near the reference
    latest: Record  #: whether the draw in hand has `joined_strays`
    work: Array  #: (features, K), for the relabelled draw


class RunningMoments(Method):
    reads_features = True
    state: MomentsState

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, new_moments(layout))

    def begin_pass(self) -> None:
        start_pass(self.state, self.progress.offline)
        super().begin_pass()


def new_moments(layout: Layout) -> MomentsState:
    shape = (len(layout.feature_names), layout.columns)
    reference, recent, strays = (Moments(np.zeros(1, np.int64), *np.zeros((2, *shape))) for _ in range(3))
    return MomentsState(
        reference, recent, strays, np.zeros(0, bool), Record(joined_strays=False), np.empty(shape)
    )


def start_pass(state: MomentsState, after_pass: bool) -> None:
    if after_pass and state.recent.draws:
        for old, new in zip(state.reference, state.recent, strict=True):
            old[:] = new
    state.recent.draws[:] = state.chains[:] = 0


def guarded_steps(fill_cost: Callable[..., None], update: Callable[..., None]) -> dict[str, Any]:
    """Make a driver's steps of ``fill_cost(moments, features, cost)`` and ``update(moments, relabelled)``."""
    steps: dict[str, Any] = {"fill_cost": _fill_cost, "solve": _solve, "update": _update, "gather": _gather}
    return {name: specialise(step, _cost=fill_cost, _add=update) for name, step in steps.items()}


@inner_kernel
def _fill_cost(state: MomentsState, draw: RawDraw, cost: Array) -> None:
    _cost(state.reference, draw.features, cost)


@inner_kernel
def _solve(state: MomentsState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    """A run of strays stays true to its own labels."""
    margin = assign(cost, permutation)
    in_a_run = state.strays.draws[0] > 0 and not (draw.warmup or draw.offline)
    state.latest.joined_strays = in_a_run and _is_stray(state, draw, permutation)
    if state.latest.joined_strays:
        _cost(state.strays, draw.features, cost)
        keep_sets_apart(draw.sets, cost)
        margin = assign(cost, permutation)
    return margin


@inner_kernel
def _update(state: MomentsState, draw: RawDraw, permutation: Array) -> bool:
    reference, recent, strays, relabelled = state.reference, state.recent, state.strays, state.work
    stray = (_is_stray(state, draw, permutation) or state.latest.joined_strays) and reference.draws[0] > 0
    state.chains[draw.chain] |= not (stray or draw.warmup)
    if draw.warmup:  # a short memory, to lend the first real draw its labels
        reference.draws[0] = 0 if stray else min(reference.draws[0], FEW - 2)
        _add(reference, relabelled)
    elif stray and draw.seen:
        _add(strays, relabelled)
        if strays.draws[0] > reference.draws[0]:
            _start_from(strays, state)
    else:
        reference.draws[0] *= draw.seen > 0
        strays.draws[0] = 0
        _add(reference, relabelled)
        _add(recent, relabelled)
        if recent.draws[0] >= FEW and 2 * recent.draws[0] >= reference.draws[0]:
            if _is_inflated(reference.variance, recent.variance):
                _start_from(recent, state)
            recent.draws[0] = 0
    return False


@inner_kernel
def _gather(state: MomentsState, draw: RawDraw, permutation: Array) -> None:
    if not _is_stray(state, draw, permutation):
        state.chains[draw.chain] = True
        _add(state.recent, state.work)


@inner_kernel
def _is_stray(state: MomentsState, draw: RawDraw, permutation: Array) -> bool:
    """This also leaves the relabelled draw in `state.work`."""
    reference, relabelled = state.reference, state.work
    align(draw.features, permutation, relabelled)
    width, k = relabelled.shape
    reach = _FAR if state.chains[draw.chain] else _NEAR
    for feature in range(width):
        distance = variance = 0.0
        for label in range(k):
            distance += (relabelled[feature, label] - reference.mean[feature, label]) ** 2
            variance += reference.variance[feature, label]
        limit = reach * variance
        if reference.draws[0] < FEW or variance == 0:
            draw_size = mean_size = 1.0
            for label in range(k):
                draw_size += relabelled[feature, label] ** 2
                mean_size += reference.mean[feature, label] ** 2
            limit = _WILD * min(draw_size, mean_size)
        if not distance <= limit < np.inf:
            return True
    return False


@inner_kernel
def _is_inflated(variance: Array, recent_variance: Array) -> bool:
    width, k = variance.shape
    inflation, varying = 0.0, 0
    for feature in range(width):
        overall = recent = 0.0
        for label in range(k):
            overall += variance[feature, label]
            recent += recent_variance[feature, label]
        if recent > 0:
            inflation += overall / recent
            varying += 1
    return not inflation <= _INFLATED * varying


@inner_kernel
def _start_from(source: Moments, state: MomentsState) -> None:
    copy(source.mean, state.reference.mean)
    copy(source.variance, state.reference.variance)
    state.reference.draws[0] = source.draws[0]
    state.recent.draws[0] = state.strays.draws[0] = 0
