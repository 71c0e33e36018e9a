"""Relabelling against each label's running mean and variance, which `minvar` and `celeux` share.

On a stationary stream these are the plain moments of all the relabelled draws past warm-up. Two rules
keep a transient or a wild value from leaving a mark:

- A stray is relabelled but not learnt from. That is a draw 1000 sd from the reference, or 10 sd in a
  chain that has yet to come nearer. Strays take the reference's place only if an unbroken run of them
  outnumbers the draws behind it.
- Each time the number of draws doubles, the older ones are dropped if they inflate the variance.
"""

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.kernels.assignment import assign, keep_labels
from streamrelabel.kernels.compiled import lean_kernel, pointer
from streamrelabel.kernels.distances import align, fill_distances
from streamrelabel.methods.base import SETTLING_DRAWS, Batch

# The sets of draws whose moments are kept, then more counts: the draws seen past warm-up, and for each
# chain whether it has come near the reference.
_REFERENCE, _RECENT, _STRAYS, _SEEN, _ARRIVED = range(5)
_ALIGNED = 3  # beside those moments, room for the draw in hand
_MEAN, _VARIANCE = range(2)
_ONLINE, _OFFLINE, _GIVEN = range(3)

_FEW = 25  # fewer draws than this do not give a variance to rely on
_NEAR, _FAR = 10.0**2, 1000.0**2  # squared distances, in variances
_WILD = 1e4**2  # _FAR without a variance, in squares of the values themselves
_INFLATED = 4.0  # the variance of all draws over that of the recent ones


class RunningMoments:
    """A reference of means and variances. If `scaled`, each squared distance is over its variance.

    `cost` is working space of shape (K, K), which several references may share.
    """

    def __init__(self, width: int, cost: Array, *, scaled: bool) -> None:
        self._moments = np.zeros((4, 2, width, len(cost)))
        self._counts = np.zeros(_ARRIVED, np.int64)
        self._cost = cost
        self._scaled = scaled
        self._mode = _ONLINE

    @property
    def seen(self) -> int:
        """How many draws past warm-up have come online."""
        return int(self._counts[_SEEN])

    def relabel(self, batch: Batch) -> None:
        if (lacking := _ARRIVED + batch.chain + 1 - len(self._counts)) > 0:
            self._counts = np.pad(self._counts, (0, lacking))
        _relabel(
            batch.chain, batch.features, batch.flags, batch.permutation, batch.margin,
            self._moments, self._counts, self._cost, self._scaled, self._mode,
        )  # fmt: skip

    def absorb(self, batch: Batch) -> None:
        """Learn from draws whose permutations have been chosen already."""
        mode, self._mode = self._mode, _GIVEN
        self.relabel(batch)
        self._mode = mode

    def begin_pass(self) -> None:
        if self._mode == _OFFLINE and self._counts[_RECENT]:
            self._moments[_REFERENCE] = self._moments[_RECENT]
            self._counts[_REFERENCE] = self._counts[_RECENT]
        self._counts[_RECENT] = self._counts[_ARRIVED:] = 0
        self._mode = _OFFLINE

    def state(self) -> dict[str, Array]:
        return {"moments": self._moments, "counts": self._counts}

    def restore(self, state: dict[str, Array]) -> None:
        self._moments[...], self._counts = state["moments"], state["counts"]


@lean_kernel
def _relabel(
    chain: int, features: Array, flags: Array, permutations: Array, margins: Array,
    moments: Array, counts: Array, cost: Array, scaled: bool, mode: int,
) -> None:  # fmt: skip
    reference, aligned = moments[_REFERENCE], moments[_ALIGNED, 0]
    for row in range(len(features)):
        draw, permutation, count = features[row], permutations[row], counts[_REFERENCE]
        real = not flags[row] & WARMUP
        if mode != _GIVEN:
            margins[row] = _choose(draw, reference, count, scaled, cost, permutation)
        align(draw, permutation, aligned)
        reach = _FAR if counts[_ARRIVED + chain] else _NEAR
        stray = count > 0 and _is_stray(aligned, reference, count, reach)
        counts[_ARRIVED + chain] |= real and not stray
        if mode == _OFFLINE:
            if real and not stray:
                counts[_RECENT] += 1
                _add(aligned, moments[_RECENT], counts[_RECENT])
            continue
        if counts[_SEEN] < SETTLING_DRAWS:
            flags[row] |= PROVISIONAL
        if not real:
            if counts[_SEEN] == 0:  # a short memory, to lend the first real draw its labels
                counts[_REFERENCE] = 1 if stray else min(count + 1, _FEW - 1)
                _add(aligned, reference, counts[_REFERENCE])
            continue
        if counts[_SEEN] == 0:
            counts[_REFERENCE], stray = 0, False
        if stray and counts[_STRAYS] and mode != _GIVEN:  # a run of strays stays true to its own labels
            margins[row] = _choose(draw, moments[_STRAYS], counts[_STRAYS], scaled, cost, permutation)
            align(draw, permutation, aligned)
        _learn(aligned, moments, counts, stray)


@lean_kernel
def _choose(draw: Array, moments: Array, count: int, scaled: bool, cost: Array, permutation: Array) -> float:
    if count == 0:
        return keep_labels(permutation)
    if scaled:
        _fill_scaled_distances(draw, moments, count, cost)
    else:
        fill_distances(draw, moments[_MEAN], cost)
    return assign(cost, permutation)


@lean_kernel
def _fill_scaled_distances(draw: Array, moments: Array, count: int, cost: Array) -> None:
    """At first a feature's labels share one variance."""
    width, k = draw.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for feature in range(width):
        mean, variance = moments[_MEAN, feature], moments[_VARIANCE, feature]
        pooled = 0.0
        for label in range(k):
            pooled += variance[label] / k
        shared = pooled if pooled > 0 else _guess_variance(draw[feature], mean)
        for label in range(k):
            own = shared if count < _FEW else max(variance[label], 1e-12 * shared)
            centre, precision = mean[label], 1 / own if own > 0 else 0.0
            for column in range(k):
                cost[label, column] += precision * (draw[feature, column] - centre) ** 2


@lean_kernel
def _guess_variance(values: Array, means: Array) -> float:
    """Before there is a variance, take the squared distance from each mean to its nearest value."""
    total = 0.0
    for label in range(len(means)):
        nearest, farthest = np.inf, 0.0
        for column in range(len(values)):
            square = (values[column] - means[label]) ** 2
            nearest, farthest = min(nearest, square), max(farthest, square)
        total += max(nearest, 1e-12 * farthest)
    return total / len(means)


@lean_kernel
def _is_stray(draw: Array, moments: Array, count: int, reach: float) -> bool:
    width, k = draw.shape
    for feature in range(width):
        distance = variance = 0.0
        for label in range(k):
            distance += (draw[feature, label] - moments[_MEAN, feature, label]) ** 2
            variance += moments[_VARIANCE, feature, label]
        limit = reach * variance
        if count < _FEW or variance == 0:
            draw_size = mean_size = 1.0
            for label in range(k):
                draw_size += draw[feature, label] ** 2
                mean_size += moments[_MEAN, feature, label] ** 2
            limit = _WILD * min(draw_size, mean_size)
        if not distance <= limit < np.inf:
            return True
    return False


@lean_kernel
def _learn(draw: Array, moments: Array, counts: Array, stray: bool) -> None:
    counts[_SEEN] += 1
    if stray:
        counts[_STRAYS] += 1
        _add(draw, moments[_STRAYS], counts[_STRAYS])
        if counts[_STRAYS] > counts[_REFERENCE]:
            _start_from(moments[_STRAYS], counts[_STRAYS], moments, counts)
        return
    counts[_STRAYS] = 0
    for kept in (_REFERENCE, _RECENT):
        counts[kept] += 1
        _add(draw, moments[kept], counts[kept])
    if counts[_RECENT] >= _FEW and 2 * counts[_RECENT] >= counts[_REFERENCE]:
        if _is_inflated(moments[_REFERENCE, _VARIANCE], moments[_RECENT, _VARIANCE]):
            _start_from(moments[_RECENT], counts[_RECENT], moments, counts)
        counts[_RECENT] = 0


@lean_kernel
def _add(draw: Array, moments: Array, count: int) -> None:
    """Welford's update, with the draw as the `count`-th."""
    values, share = pointer(draw, 0, np.float64), 1.0 / count
    mean, variance = pointer(moments[_MEAN], 0, np.float64), pointer(moments[_VARIANCE], 0, np.float64)
    for each in range(draw.size):
        step = values[each] - mean[each]
        mean[each] = mean[each] + share * step if count > 1 else values[each]
        variance[each] = (1 - share) * (variance[each] + share * step * step) if count > 1 else 0.0


@lean_kernel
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


@lean_kernel
def _start_from(source: Array, count: int, moments: Array, counts: Array) -> None:
    old, new = pointer(moments[_REFERENCE], 0, np.float64), pointer(source, 0, np.float64)
    for each in range(source.size):
        old[each] = new[each]
    counts[_REFERENCE], counts[_RECENT], counts[_STRAYS] = count, 0, 0
