"""k-means on the components of all draws (Frühwirth-Schnatter 2011), online as in MacQueen (1967).

    cost[label, column] = sum over i of (phi[i, column] - centre[i, label])² / variance[i]

where the variance is across a draw's components. Each component takes the label of its nearest centre, and a
draw in which two share one is excluded. An online k-means never recovers from a centre stranded by a poor
start, so each time the number of draws doubles it starts again, from the means of the latest draws matched
one to one with the centres.
"""

from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import assign, invert
from streamrelabel.kernels.compiled import inner_kernel, scratch
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import NO_PERMUTATION, RawDraw, driver
from streamrelabel.methods.method import Method

_HEAD_START = 25  # an epoch's starting centres count as at most this many values
_FAR = 10.0  # in standard deviations: a value pulls no harder for lying further off
_LARGEST = 1e150  # its square is finite


class Clusters(NamedTuple):
    centres: Array  #: (features, K)
    sizes: Array  #: (K,)
    variances: Array  #: (features,)


class KMeansState(NamedTuple):
    now: Clusters
    next: Clusters  #: what the next epoch, or offline the next pass, will start from
    epoch: Record  #: the `draws` in this one
    work: Array  #: (K,), each component's nearest centre


@inner_kernel
def fill_cost(state: KMeansState, draw: RawDraw, cost: Array) -> None:
    phi, now = draw.features, state.now
    width, k = phi.shape
    # The first few draws may lie close by chance, so this one's spread counts too.
    share = 0.0 if draw.offline else 1 / (draw.learnt + 1)
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(width):
        if now.variances[i] > 0:
            precision = ((1 - share) * now.variances[i] + share * _spread(phi[i])) ** -0.5
            for label in range(k):
                for column in range(k):
                    cost[label, column] += ((phi[i, column] - now.centres[i, label]) * precision) ** 2


@inner_kernel
def solve(state: KMeansState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    nearest, k = state.work, len(permutation)
    for column in range(k):
        nearest[column] = 0
        for label in range(k):
            if cost[label, column] < cost[nearest[column], column]:
                nearest[column] = label
    margin, distinct = assign(cost, permutation), True
    for label in range(k):
        distinct &= nearest[permutation[label]] == label
    first_real = draw.seen == 0 and not draw.warmup
    return margin if distinct or first_real else NO_PERMUTATION


@inner_kernel
def update(state: KMeansState, draw: RawDraw, permutation: Array) -> bool:
    now, upcoming = state.now, state.next
    width, k = draw.features.shape
    if draw.learnt == 0:
        state.epoch.draws = 0
        for label in range(k):
            upcoming.sizes[label] = 0
        for i in range(width):
            now.variances[i] = 0
    _add_to_next(state, draw.features, invert(permutation, scratch(k, np.int64)))
    if 2 * state.epoch.draws <= draw.learnt:
        _move_centres(now, now, draw.features, state.work)
        return False
    for i in range(width):
        now.variances[i] = upcoming.variances[i]
        for label in range(k):
            now.centres[i, label] = upcoming.centres[i, label]
    for label in range(k):
        now.sizes[label], upcoming.sizes[label] = min(upcoming.sizes[label], _HEAD_START), 0
    state.epoch.draws = 0
    return False


@inner_kernel
def gather(state: KMeansState, draw: RawDraw, permutation: Array) -> None:
    _add_to_next(state, draw.features, state.work)


@inner_kernel
def _add_to_next(state: KMeansState, phi: Array, label_of: Any) -> None:
    now, upcoming = state.now, state.next
    count = state.epoch.draws = state.epoch.draws + 1
    for i in range(len(phi)):
        spread = min(_spread(phi[i]), _FAR**2 * now.variances[i] if now.variances[i] > 0 else np.inf)
        before = upcoming.variances[i] if count > 1 else 0.0
        upcoming.variances[i] = before + (spread - before) / count
    _move_centres(upcoming, now, phi, label_of)


@inner_kernel
def _move_centres(moved: Clusters, now: Clusters, phi: Array, label_of: Any) -> None:
    width, k = phi.shape
    for column in range(k):
        label = label_of[column]
        moved.sizes[label] += 1
        share = 1 / moved.sizes[label]
        for i in range(width):
            value = min(max(phi[i, column], -_LARGEST), _LARGEST)
            centre, reach = now.centres[i, label], _FAR * np.sqrt(now.variances[i])
            if reach > 0:
                value = min(max(value, centre - reach), centre + reach)
            moved.centres[i, label] = (1 - share) * moved.centres[i, label] + share * value


@inner_kernel
def _spread(values: Array) -> float:
    """Return the variance across the components, which is exactly 0 for equal values."""
    k, mean, variance = len(values), 0.0, 0.0
    for column in range(k):
        mean += values[column] / k - values[0] / k
    for column in range(k):
        variance += min(abs(values[column] - values[0] - mean), _LARGEST) ** 2 / k
    return variance


class KMeans(Method):
    drive = driver(fill_cost=fill_cost, solve=solve, update=update, gather=gather)
    reads_features = True
    state: KMeansState

    def __init__(self, layout: Layout) -> None:
        width, k = len(layout.feature_names), layout.k
        now, upcoming = (Clusters(np.zeros((width, k)), np.zeros(k), np.zeros(width)) for _ in range(2))
        super().__init__(layout, KMeansState(now, upcoming, Record(draws=0), np.zeros(k, np.int64)))

    def begin_pass(self) -> None:
        """A pass is one of Lloyd's iterations."""
        now, upcoming, epoch, _ = self.state
        if self.progress.offline and epoch.draws:
            np.copyto(now.centres, upcoming.centres, where=upcoming.sizes > 0)
            now.variances[:] = upcoming.variances
        upcoming.sizes[:] = epoch.draws = 0
        super().begin_pass()
