"""The partition with the least expected loss, and a credible ball around it.

The search follows Dahl, Johnson and Müller (2022, doi:10.1080/10618600.2022.2069779): from several starts,
move one observation at a time, then dissolve or merge whole clusters. The ball is Wade and Ghahramani's
(2018, doi:10.1214/17-BA1073). Both losses are sums over a partition's table of counts against a draw, so no
matrix of pairs of observations is needed.

Allocations have shape (observations, draws), and count from 0.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import xlogy

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

Loss = Literal["vi", "binder"]

BALL_LEVEL = 0.95
_STARTS = (2, 32)
_SEARCH_CELLS = 2**24  # allocations, over all the starts
_MOST_SWEEPS = 50
_FURTHER_CLUSTERS = 16  # beyond K: an observation in doubt may be best left alone
_TIE = 1e-9


class Ball(NamedTuple):
    """The draws within `radius` of a partition, and the three of them that bound it."""

    expected_loss: float
    radius: float
    bounds: dict[str, int]  #: the draw that is farthest, of all and of those with fewest and most clusters
    distances: Array  #: (draws,)


class _Counts(NamedTuple):
    """A partition, perhaps of only some observations, with its table against every draw."""

    cluster: Array  #: int64 (observations,), and -1 where there is none yet
    sizes: Array  #: int64 (clusters,)
    tables: Array  #: int32 (clusters, draws, K)

    def copy(self) -> "_Counts":
        return _Counts(*(array.copy() for array in self))


def best_partition(allocations: Array, k: int, loss: Loss, start: Array) -> Array:
    """Return each observation's cluster, (observations,). The result is no worse than the partition `start`.

    >>> draws = np.array([[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 1, 1]], np.uint8)
    >>> best_partition(draws.T.copy(), 2, "vi", np.arange(4) % 2).tolist()
    [0, 0, 1, 1]
    """
    search = _Search(allocations, k, loss)
    starts: list[Array | None] = [start]
    for number in range(1, int(np.clip(_SEARCH_CELLS // allocations.size, *_STARTS))):
        starts.append(None if number % 2 else allocations[:, search.random.integers(allocations.shape[1])])
    found = min(map(search.descend, starts), key=search.value).cluster
    first_seen = np.unique(found, return_index=True)[1]
    return np.argsort(np.argsort(first_seen))[np.unique(found, return_inverse=True)[1]]


def credible_ball(allocations: Array, k: int, loss: Loss, cluster: Array) -> Ball:
    """Measure a partition against every draw: in bits, or as the share of ordered pairs that disagree."""
    terms, tables = _terms(loss, len(cluster)), _tabulated(allocations, k, cluster, cluster.max() + 1).tables
    own, theirs = tables.sum(axis=2), tables.sum(axis=0)
    distances = terms[own].sum(axis=0) + terms[theirs].sum(axis=1) - 2 * terms[tables].sum(axis=(0, 2))
    distances = np.maximum(distances / (len(cluster) if loss == "vi" else len(cluster) ** 2), 0).round(12)
    radius = float(np.quantile(distances, BALL_LEVEL, method="inverted_cdf"))
    inside = np.flatnonzero(distances <= radius)
    clusters = np.count_nonzero(theirs[inside], axis=1)
    candidates = {
        "horizontal": inside,
        "upper": inside[clusters == clusters.min()],
        "lower": inside[clusters == clusters.max()],
    }
    bounds = {name: int(draws[distances[draws].argmax()]) for name, draws in candidates.items()}
    return Ball(float(distances.mean()), radius, bounds, distances)


def similarity_matrix(allocations: Array, k: int) -> Array:
    """Return the share of draws in which each two observations are together, (observations, observations)."""
    together = np.zeros((len(allocations),) * 2)
    for label in range(k):
        members = (allocations == label).astype(np.float32)
        together += members @ members.T
    return together / allocations.shape[1]


class _Search:
    def __init__(self, allocations: Array, k: int, loss: Loss) -> None:
        self._allocations, self._k = allocations, k
        self._terms = _terms(loss, len(allocations) + 1)
        self._steps = np.diff(self._terms)
        self._room = min(len(allocations), k + _FURTHER_CLUSTERS)
        self.random = np.random.default_rng(0)

    def value(self, counts: _Counts) -> float:
        """Return the expected loss, but for a factor and a term that no partition changes."""
        return float(self._parts(counts.sizes, counts.tables).sum())

    def descend(self, start: Array | None) -> _Counts:
        """Improve a partition until no step helps. With none, place the observations in a random order."""
        everyone = np.arange(len(self._allocations))
        cluster = np.full(len(everyone), -1) if start is None else np.unique(start, return_inverse=True)[1]
        counts = self._settled(_tabulated(self._allocations, self._k, cluster, self._room))
        while better := self._merged(counts) or self._dissolved(counts):
            counts = self._settled(better)
        return counts

    def _settled(self, counts: _Counts) -> _Counts:
        order = self.random.permutation(len(counts.cluster))
        for _ in range(_MOST_SWEEPS):
            if not _reassign(self._allocations, order, self._steps, *counts):
                break
        return counts

    def _merged(self, counts: _Counts) -> _Counts | None:
        """Return the best partition that joins some clusters, if it is better.

        Joining goes on to the last cluster, since several may belong together when no two do.
        """
        used = np.flatnonzero(counts.sizes)
        sizes, tables, groups = counts.sizes[used], counts.tables[used], used.copy()
        best, least, names = None, self.value(counts) - _TIE, np.arange(self._room)
        while len(sizes) > 1:
            parts = self._parts(sizes, tables)
            changes = np.full((len(sizes),) * 2, np.inf)
            for one in range(1, len(sizes)):
                joined = self._parts(sizes[:one] + sizes[one], tables[:one] + tables[one])
                changes[one, :one] = joined - parts[:one] - parts[one]
            one, other = divmod(int(changes.argmin()), len(sizes))
            sizes[other] += sizes[one]
            tables[other] += tables[one]
            names[names == groups[one]] = groups[other]
            if (value := parts.sum() + changes[one, other]) < least:
                best, least = names.copy(), value
            sizes, tables, groups = (np.delete(each, one, axis=0) for each in (sizes, tables, groups))
        return (
            None if best is None else _tabulated(self._allocations, self._k, best[counts.cluster], self._room)
        )

    def _dissolved(self, counts: _Counts) -> _Counts | None:
        """Return a better partition that comes of placing one cluster's observations afresh, if any does."""
        value = self.value(counts)
        for cluster in self.random.permutation(np.flatnonzero(counts.sizes > 1)):
            trial, members = counts.copy(), np.flatnonzero(counts.cluster == cluster)
            trial.cluster[members], trial.sizes[cluster], trial.tables[cluster] = -1, 0, 0
            _reassign(self._allocations, self.random.permutation(members), self._steps, *trial)
            if self.value(trial) < value - _TIE * max(1, abs(value)):
                return trial
        return None

    def _parts(self, sizes: Array, tables: Array) -> Array:
        """Return each cluster's part of `value`."""
        parts: Array = self._terms[sizes] - 2 * self._terms[tables].sum(axis=(1, 2)) / tables.shape[1]
        return parts


def _terms(loss: Loss, most: int) -> Array:
    """Return what a cell of each count, from 0 to `most`, adds to the loss."""
    counts = np.arange(most + 1.0)
    return xlogy(counts, counts) / np.log(2) if loss == "vi" else counts**2


def _tabulated(allocations: Array, k: int, cluster: Array, room: int) -> _Counts:
    cluster = cluster.astype(np.int64)
    tables = np.zeros((room, allocations.shape[1], k), np.int32)
    _count(allocations, cluster, tables)
    return _Counts(cluster, np.bincount(cluster[cluster >= 0], minlength=room).astype(np.int64), tables)


@kernel()
def _count(allocations: Array, cluster: Array, tables: Array) -> None:
    for observation in range(len(cluster)):
        if cluster[observation] >= 0:
            labels, table = allocations[observation], tables[cluster[observation]]
            for draw in range(len(labels)):
                table[draw, labels[draw]] += 1


@kernel()
def _reassign(
    allocations: Array, order: Array, steps: Array, cluster: Array, sizes: Array, tables: Array
) -> int:
    """Put each observation in turn where it adds least to the loss. Return how many moved."""
    moved, draws = 0, allocations.shape[1]
    for observation in order:
        labels, old = allocations[observation], cluster[observation]
        best, least, has_tried_alone = old, np.inf, False
        for candidate in range(len(sizes)):
            own = 1 if candidate == old else 0
            if sizes[candidate] == 0:
                if has_tried_alone:
                    continue
                has_tried_alone = True
            table, shared = tables[candidate], 0.0
            for draw in range(draws):
                shared += steps[table[draw, labels[draw]] - own]
            cost = steps[sizes[candidate] - own] - 2 * shared / draws
            cost -= own * _TIE * (1 + abs(cost))  # so that rounding alone moves nothing
            if cost < least:
                best, least = candidate, cost
        if best != old:
            for draw in range(draws):
                tables[best, draw, labels[draw]] += 1
                if old >= 0:
                    tables[old, draw, labels[draw]] -= 1
            if old >= 0:
                sizes[old] -= 1
            sizes[best] += 1
            cluster[observation] = best
            moved += 1
    return moved
