"""k-means on the components of all draws (Frühwirth-Schnatter 2011), online as in MacQueen (1967).

    cost[label, column] = sum over i of (phi[i, column] - centre[i, label])² / variance[i]

where the variance is across a draw's components. Each component takes the label of its nearest centre, and a
draw in which two share one is excluded. An online k-means never recovers from a centre stranded by a poor
start, so each time the number of draws doubles it starts again, from the means of the latest draws matched
one to one with the centres.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import EXCLUDED, Array
from streamrelabel.kernels.assignment import margin_of, solve
from streamrelabel.kernels.compiled import kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method

_HEAD_START = 25  # an epoch's starting centres count as at most this many values
_FAR = 10.0  # in standard deviations: a value pulls no harder for lying further off
_LARGEST = 1e150  # its square is finite

# The two sets of clusters: those in use, and those that the next epoch or pass will start from.
_NOW, _NEXT = range(2)


class Clusters(NamedTuple):
    centres: Array  #: (2, features, K)
    sizes: Array  #: (2, K)
    variances: Array  #: (2, features)
    epoch: Array  #: (1,), the draws behind the next clusters


class KMeans(Method):
    reads_features = True
    state: Clusters

    def __init__(self, layout: Layout) -> None:
        width, k = len(layout.feature_names), layout.k
        state = Clusters(
            np.zeros((2, width, k)), np.zeros((2, k)), np.zeros((2, width)), np.zeros(1, np.int64)
        )
        super().__init__(layout, state)

    def follow(self, batch: Batch, stage: Stage) -> None:
        clashes = np.zeros(len(batch.flags), bool)
        spreads = _spreads(batch.features)
        _follow(
            self.state, stage, batch.features, spreads, self.cost, batch.permutation, batch.margin, clashes
        )
        if stage.choosing and not stage.first and clashes.any():
            batch.permutation[clashes], batch.margin[clashes] = np.arange(self.layout.k), 0
            batch.flags[clashes] |= EXCLUDED

    def begin_pass(self) -> None:
        """A pass is one of Lloyd's iterations."""
        centres, sizes, variances, epoch = self.state
        if self.driver.offline and epoch:
            np.copyto(centres[_NOW], centres[_NEXT], where=sizes[_NEXT] > 0)
            variances[_NOW] = variances[_NEXT]
        sizes[_NEXT] = epoch[:] = 0
        super().begin_pass()


def _spreads(features: Array) -> Array:
    """Return the variances across the components (draws, features), which are exactly 0 for equal values."""
    values = features.clip(-_LARGEST, _LARGEST)
    return (values - values[:, :, :1]).var(axis=2)


@kernel()
def _follow(
    clusters: Clusters, stage: Stage, features: Array, spreads: Array,
    cost: Array, permutations: Array, margins: Array, clashes: Array,
) -> None:  # fmt: skip
    """`clashes` (draws,) marks the draws in which two components have the same nearest centre."""
    k = len(cost)
    nearest, label_of = np.empty(k, np.int64), np.empty(k, np.int64)
    for row in range(len(features)):
        phi, permutation = features[row], permutations[row]
        learnt = stage.learnt + (row if stage.learning else 0)
        # The first few draws may lie close by chance, so this one's spread counts too.
        _fill_cost(clusters, phi, spreads[row], 0.0 if stage.offline else 1 / (learnt + 1), cost)
        for column in range(k):
            nearest[column] = 0
            for label in range(k):
                if cost[label, column] < cost[nearest[column], column]:
                    nearest[column] = label
        if stage.choosing:
            solve(cost, permutation)
            margins[row] = margin_of(cost, permutation)
        for label in range(k):
            label_of[permutation[label]] = label
            clashes[row] |= nearest[permutation[label]] != label
        if stage.first:
            clusters.epoch[0] = clusters.sizes[_NEXT] = clusters.variances[_NOW] = 0
        if stage.learning or stage.gathering:
            _add_to_next(clusters, phi, spreads[row], label_of if stage.learning else nearest)
        if stage.first or (stage.learning and 2 * clusters.epoch[0] > learnt):
            _begin_epoch(clusters)
        elif stage.learning:
            _move_centres(clusters, _NOW, phi, nearest)


@kernel(allocates=False)
def _fill_cost(clusters: Clusters, phi: Array, spread: Array, share: float, cost: Array) -> None:
    """Fill `cost` (K, K) by the formula. The draw's own `spread` (features,) has that share in a variance."""
    centres, variances = clusters.centres[_NOW], clusters.variances[_NOW]
    width, k = phi.shape
    for label in range(k):
        for column in range(k):
            cost[label, column] = 0.0
    for i in range(width):
        if variances[i] > 0:
            precision = 1 / np.sqrt((1 - share) * variances[i] + share * spread[i])
            for label in range(k):
                for column in range(k):
                    cost[label, column] += ((phi[i, column] - centres[i, label]) * precision) ** 2


@kernel(allocates=False)
def _add_to_next(clusters: Clusters, phi: Array, spread: Array, label_of: Array) -> None:
    variances = clusters.variances
    count = clusters.epoch[0] = clusters.epoch[0] + 1
    for i in range(len(phi)):
        bounded = min(spread[i], _FAR**2 * variances[_NOW, i] if variances[_NOW, i] > 0 else np.inf)
        before = variances[_NEXT, i] if count > 1 else 0.0
        variances[_NEXT, i] = before + (bounded - before) / count
    _move_centres(clusters, _NEXT, phi, label_of)


@kernel(allocates=False)
def _move_centres(clusters: Clusters, which: int, phi: Array, label_of: Array) -> None:
    """Move the centres of one set of clusters towards the components that `label_of` (K,) gives them."""
    centres, sizes, variances, _ = clusters
    width, k = phi.shape
    for column in range(k):
        label = label_of[column]
        sizes[which, label] += 1
        share = 1 / sizes[which, label]
        for i in range(width):
            value = min(max(phi[i, column], -_LARGEST), _LARGEST)
            centre, reach = centres[_NOW, i, label], _FAR * np.sqrt(variances[_NOW, i])
            if reach > 0:
                value = min(max(value, centre - reach), centre + reach)
            centres[which, i, label] = (1 - share) * centres[which, i, label] + share * value


@kernel(allocates=False)
def _begin_epoch(clusters: Clusters) -> None:
    centres, sizes, variances, epoch = clusters
    for label in range(sizes.shape[1]):
        sizes[_NOW, label], sizes[_NEXT, label] = min(sizes[_NEXT, label], _HEAD_START), 0
        for i in range(variances.shape[1]):
            centres[_NOW, i, label], variances[_NOW, i] = centres[_NEXT, i, label], variances[_NEXT, i]
    epoch[0] = 0
