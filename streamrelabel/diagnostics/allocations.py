"""Labels and classification probabilities: counting them, and each observation's running classification."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.diagnostics.statistics.moments import add_in_order
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST

_LABELS_AT_ONCE = 2**15  # so that their indices, of eight bytes each, stay in the processor's cache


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
        self.totals = {name: np.zeros(shape).reshape(-1, shape[-1]) for name, shape in self._shapes.items()}

    def update(self, values: Values, permutations: Mapping[str, Array]) -> None:
        for name, letter in self._sets.items():
            totals, permutation = self.totals[name], permutations[letter]
            if name in self._layout.labels:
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
