"""Labels and classification probabilities: counting them, and each observation's running classification."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.diagnostics.statistics.moments import add_in_order
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST

_LABELS_AT_ONCE = 2**15  # so that their indices, of eight bytes each, stay in the processor's cache
# With so many observations, and up to this K, comparing with each label in turn is quicker than indexing.
_LEAST_COMPARED, _MOST_COMPARED = 4096, 32
_MOST_TALLIED = 255  # draws, whose counts still fit a byte


def allocation_sets(layout: Layout) -> dict[str, str]:
    """Return the label set of each variable of labels or probabilities that is not empty."""
    sets = layout.label_sets | ({name: FIRST} if (name := layout.options.probabilities) else {})
    return {name: letter for name, letter in sets.items() if layout.schema[name].size}


def as_positions(layout: Layout, name: str, labels: Array) -> Array:
    """Return labels counted from 0, shape (draws, observations). One that is out of range becomes K."""
    base = layout.options.label_base
    if (valid := layout.valid_labels(labels, name)) is not None:
        labels = np.where(valid, labels, np.int64(layout.sets[layout.label_sets[name]] + base))
    positions: Array = np.subtract(labels, base, dtype=np.int16, casting="unsafe", order="C")
    return positions.reshape(len(labels), -1)


def count_members(positions: Array, k: int) -> Array:
    """Return each component's number of observations, shape (draws, K), given `as_positions`."""
    if k <= _MOST_COMPARED and positions.shape[1] >= _LEAST_COMPARED:
        return np.array([[np.count_nonzero(draw == label) for label in range(k)] for draw in positions])
    cells = positions + (k + 1) * np.arange(len(positions))[:, None]
    return np.bincount(cells.ravel(), minlength=len(positions) * (k + 1)).reshape(-1, k + 1)[:, :k]


class Classification:
    """Totals of shape (observations, K) for each label or probability variable."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._sets = layout, allocation_sets(layout)
        self._shapes = {
            name: (*layout.schema[name].shape, layout.sets[letter])
            for name, letter in layout.label_sets.items()
        }
        if name := layout.options.probabilities:
            self._shapes[name] = layout.schema[name].shape
        self._totals = {name: np.zeros(shape).reshape(-1, shape[-1]) for name, shape in self._shapes.items()}
        #: Counts (K, observations) of the latest draws of large variables of labels, not yet in the totals.
        self._tallies = {
            name: np.zeros(totals.shape[::-1], np.uint8)
            for name, totals in self._totals.items()
            if name in layout.labels and len(totals) >= _LEAST_COMPARED and totals.shape[1] <= _MOST_COMPARED
        }
        self._tallied = dict.fromkeys(self._tallies, 0)

    @property
    def totals(self) -> dict[str, Array]:
        for name in self._tallies:
            self._add_tally(name)
        return self._totals

    def update(self, values: Values, permutations: Mapping[str, Array]) -> None:
        for name, letter in self._sets.items():
            totals, permutation = self._totals[name], permutations[letter]
            if name in self._tallies:
                self._tally(name, as_positions(self._layout, name, values[name]), permutation)
            elif name in self._layout.labels:
                _add_labels(as_positions(self._layout, name, values[name]), permutation, totals)
            else:
                relabelled = np.take_along_axis(values[name], permutation[:, None, :], 2).astype(float)
                totals[:] = add_in_order(totals, np.nan_to_num(relabelled, copy=False, posinf=0, neginf=0))

    def probabilities(self) -> dict[str, Array]:
        """Return arrays of shape (..., K), which are NaN before the first draw."""
        with np.errstate(invalid="ignore"):
            return {
                name: (totals / totals.sum(axis=1, keepdims=True)).reshape(self._shapes[name])
                for name, totals in self.totals.items()
            }

    def _tally(self, name: str, positions: Array, permutation: Array) -> None:
        for draw, columns in zip(positions, permutation.tolist(), strict=True):
            if self._tallied[name] == _MOST_TALLIED:
                self._add_tally(name)
            self._tallied[name] += 1
            for counts, column in zip(self._tallies[name], columns, strict=True):
                counts += (draw == column).view(np.uint8)

    def _add_tally(self, name: str) -> None:
        if self._tallied[name]:
            self._totals[name] += self._tallies[name].T
            self._tallies[name][:], self._tallied[name] = 0, 0


def _add_labels(positions: Array, permutation: Array, totals: Array) -> None:
    """Add 1 to `totals` (observations, K) at each relabelled position (draws, observations) under K."""
    observations, k = totals.shape
    starts = np.arange(observations) * k
    # A position of K is sent past the last cell, and dropped.
    new_labels = np.column_stack([permutation.argsort(axis=1), np.full(len(permutation), totals.size)])
    step = max(1, _LABELS_AT_ONCE // observations)
    for first in range(0, len(positions), step):
        some, table = positions[first : first + step], new_labels[first : first + step]
        cells = table.take(some + (k + 1) * np.arange(len(some))[:, None]) + starts
        np.add.at(totals.reshape(-1), cells[cells < totals.size], 1.0)
