"""k-means on the components of all draws (Frühwirth-Schnatter 2011), online as in MacQueen (1967)."""

from typing import Any

import numpy as np

from streamrelabel.draws import EXCLUDED, PROVISIONAL, WARMUP, Array
from streamrelabel.kernels.assignment import assign, keep_labels
from streamrelabel.kernels.compiled import lean_kernel, scratch
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method

# The centres in use, and those that the next epoch will start from.
_NOW, _NEXT = range(2)
_SEEN, _IN_EPOCH, _PHASE = range(3)
_WARMING, _LIVE, _OFFLINE = range(3)

_HEAD_START = 25  # an epoch's starting centres count as at most this many values
_FAR = 10.0  # in standard deviations: a value pulls no harder for lying further off
_LARGEST = 1e150  # its square is finite


class KMeans(Method):
    """Give each component the label of its nearest centre, and exclude a draw in which two share one.

    Each value is standardised by its spread across the components. An online k-means never recovers from
    a centre stranded by a poor start, so each time the number of draws doubles it starts again, from the
    means of the latest draws matched one to one with the centres.
    """

    reads_features = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        width, k = len(layout.feature_names), layout.k
        self._state: dict[str, Array] = {
            "centres": np.zeros((2, width, k)),
            "sizes": np.zeros((2, k)),
            "variances": np.zeros((2, width)),
            "progress": np.zeros(3, np.int64),
        }
        self._cost = np.empty((k, k))

    def update(self, batch: Batch) -> None:
        state = self._state
        _relabel(
            batch.features, batch.flags, batch.permutation, batch.margin,
            state["centres"], state["sizes"], state["variances"], state["progress"], self._cost,
        )  # fmt: skip

    def begin_pass(self) -> None:
        """A pass is one of Lloyd's iterations."""
        centres, sizes, variances, progress = self._state.values()
        if progress[_PHASE] == _OFFLINE and progress[_IN_EPOCH]:
            np.copyto(centres[_NOW], centres[_NEXT], where=sizes[_NEXT] > 0)
            variances[_NOW] = variances[_NEXT]
        sizes[_NEXT], progress[_IN_EPOCH], progress[_PHASE] = 0, 0, _OFFLINE

    def state(self) -> dict[str, Array]:
        return self._state

    def restore(self, state: dict[str, Array]) -> None:
        self._state = {name: state[name] for name in self._state}


@lean_kernel
def _relabel(
    features: Array, flags: Array, permutations: Array, margins: Array,
    centres: Array, sizes: Array, variances: Array, progress: Array, cost: Array,
) -> None:  # fmt: skip
    k = len(cost)
    nearest, matched = scratch(k, np.int64), scratch(k, np.int64)
    spreads = scratch(variances.shape[1], np.float64)
    for row in range(len(features)):
        draw, permutation, warmup = features[row], permutations[row], flags[row] & WARMUP
        _fill_spreads(draw, spreads)
        _fill_distances(draw, spreads, centres[_NOW], variances[_NOW], progress, cost, nearest)
        margins[row] = assign(cost, permutation) if progress[_SEEN] else keep_labels(permutation)
        if progress[_PHASE] == _WARMING and not warmup:
            progress[_SEEN], progress[_PHASE] = 0, _LIVE
        if progress[_SEEN] == 0:
            _forget(sizes, variances, progress)
        distinct = True
        for label in range(k):
            matched[permutation[label]] = label
            distinct &= nearest[permutation[label]] == label
        if not distinct and progress[_SEEN]:
            keep_labels(permutation)
            flags[row], margins[row] = flags[row] | EXCLUDED, 0
        if progress[_PHASE] == _WARMING or (progress[_PHASE] == _LIVE and progress[_SEEN] < SETTLING_DRAWS):
            flags[row] |= PROVISIONAL
        if progress[_PHASE] == _WARMING or not warmup:
            _learn(draw, spreads, nearest, matched, centres, sizes, variances, progress)


@lean_kernel
def _fill_spreads(draw: Array, spreads: Any) -> None:
    """Take each feature's variance across the components, which is exactly 0 for equal values."""
    width, k = draw.shape
    for feature in range(width):
        mean = spreads[feature] = 0.0
        for column in range(k):
            mean += draw[feature, column] / k - draw[feature, 0] / k
        for column in range(k):
            spreads[feature] += min(abs(draw[feature, column] - draw[feature, 0] - mean), _LARGEST) ** 2 / k


@lean_kernel
def _fill_distances(
    draw: Array, spreads: Any, centres: Array, variances: Array, progress: Array, cost: Array, nearest: Any
) -> None:
    width, k = draw.shape
    # The first few draws may lie close by chance, so this one's spread counts too.
    share = 1 / (progress[_SEEN] + 1) if progress[_PHASE] != _OFFLINE else 0.0
    for column in range(k):
        for label in range(k):
            cost[label, column] = 0.0
    for feature in range(width):
        if variances[feature] > 0:
            precision = ((1 - share) * variances[feature] + share * spreads[feature]) ** -0.5
            for label in range(k):
                for column in range(k):
                    distance = (draw[feature, column] - centres[feature, label]) * precision
                    cost[label, column] += distance**2
    for column in range(k):
        nearest[column] = 0
        for label in range(k):
            if cost[label, column] < cost[nearest[column], column]:
                nearest[column] = label


@lean_kernel
def _forget(sizes: Array, variances: Array, progress: Array) -> None:
    for label in range(sizes.shape[1]):
        sizes[_NEXT, label] = 0
    for feature in range(variances.shape[1]):
        variances[_NOW, feature] = 0
    progress[_IN_EPOCH] = 0


@lean_kernel
def _learn(
    draw: Array, spreads: Any, nearest: Any, matched: Any,
    centres: Array, sizes: Array, variances: Array, progress: Array,
) -> None:  # fmt: skip
    online = progress[_PHASE] != _OFFLINE
    progress[_SEEN] += 1
    progress[_IN_EPOCH] += 1
    _add_spreads(spreads, variances, progress[_IN_EPOCH])
    _add_to_centres(draw, matched if online else nearest, centres, sizes, variances, _NEXT)
    if online and 2 * progress[_IN_EPOCH] >= progress[_SEEN]:
        _begin_epoch(centres, sizes, variances)
        progress[_IN_EPOCH] = 0
    elif online:
        _add_to_centres(draw, nearest, centres, sizes, variances, _NOW)


@lean_kernel
def _add_spreads(spreads: Any, variances: Array, count: int) -> None:
    for feature in range(variances.shape[1]):
        spread = spreads[feature]
        if variances[_NOW, feature] > 0:
            spread = min(spread, _FAR**2 * variances[_NOW, feature])
        before = variances[_NEXT, feature] if count > 1 else 0.0
        variances[_NEXT, feature] = before + (spread - before) / count


@lean_kernel
def _add_to_centres(
    draw: Array, labels: Any, centres: Array, sizes: Array, variances: Array, which: int
) -> None:
    width, k = draw.shape
    for column in range(k):
        label = labels[column]
        sizes[which, label] += 1
        share = 1 / sizes[which, label]
        for feature in range(width):
            value = min(max(draw[feature, column], -_LARGEST), _LARGEST)
            centre, reach = centres[_NOW, feature, label], _FAR * np.sqrt(variances[_NOW, feature])
            if reach > 0:
                value = min(max(value, centre - reach), centre + reach)
            centres[which, feature, label] = (1 - share) * centres[which, feature, label] + share * value


@lean_kernel
def _begin_epoch(centres: Array, sizes: Array, variances: Array) -> None:
    _, width, k = centres.shape
    for feature in range(width):
        variances[_NOW, feature] = variances[_NEXT, feature]
        for label in range(k):
            centres[_NOW, feature, label] = centres[_NEXT, feature, label]
    for label in range(k):
        sizes[_NOW, label], sizes[_NEXT, label] = min(sizes[_NEXT, label], _HEAD_START), 0
