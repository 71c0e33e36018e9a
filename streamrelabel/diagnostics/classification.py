"""Each observation's running probability of belonging to each relabelled component."""

import numpy as np
from numba import njit

from streamrelabel.diagnostics.shares import as_positions
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout


class Classification:
    """Totals of shape (observations, K) for each label or probability variable."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._shapes = {name: (*layout.schema[name].shape, layout.k) for name in layout.labels}
        if name := layout.options.probabilities:
            self._shapes[name] = layout.schema[name].shape
        self.totals = {name: np.zeros(shape).reshape(-1, layout.k) for name, shape in self._shapes.items()}

    def update(self, values: Values, permutation: Array) -> None:
        for name, totals in self.totals.items():
            if name in self._layout.labels:
                _add_labels(as_positions(self._layout, values[name]), permutation, totals)
            else:
                _add_probabilities(np.array(values[name], float, order="C"), permutation, totals)

    def probabilities(self) -> dict[str, Array]:
        """Return arrays of shape (..., K), which are NaN before the first draw."""
        with np.errstate(invalid="ignore"):
            return {
                name: (totals / totals.sum(axis=1, keepdims=True)).reshape(self._shapes[name])
                for name, totals in self.totals.items()
            }


@njit(cache=True, nogil=True)
def _add_labels(positions: Array, permutation: Array, totals: Array) -> None:
    k = permutation.shape[1]
    new_label = np.empty(k, np.uint64)
    for draw in range(len(positions)):
        for label in range(k):
            new_label[permutation[draw, label]] = label
        for observation in range(positions.shape[1]):
            position = np.uint16(positions[draw, observation])
            if position < k:
                totals[observation, new_label[position]] += 1


@njit(cache=True, nogil=True)
def _add_probabilities(probabilities: Array, permutation: Array, totals: Array) -> None:
    for draw in range(len(probabilities)):
        for observation in range(len(totals)):
            for label in range(totals.shape[1]):
                probability = probabilities[draw, observation, permutation[draw, label]]
                if np.isfinite(probability):
                    totals[observation, label] += probability
