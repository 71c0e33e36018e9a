"""Each observation's running probability of belonging to each relabelled component."""

import numpy as np

from streamrelabel.diagnostics.shares import as_positions
from streamrelabel.diagnostics.statistics.moments import add_in_order
from streamrelabel.draws import Array, Values
from streamrelabel.kernels.compiled import lean_kernel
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
                new_labels = np.ascontiguousarray(permutation.argsort(axis=1), np.uint16)
                _add_labels(as_positions(self._layout, values[name]), new_labels, totals)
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


@lean_kernel
def _add_labels(positions: Array, new_labels: Array, totals: Array) -> None:
    for draw in range(len(positions)):
        for observation in range(positions.shape[1]):
            position = np.uint16(positions[draw, observation])
            if position < new_labels.shape[1]:
                totals[observation, new_labels[draw, position]] += 1
