"""Each component's share of the observations, by which a run of allocations alone is judged."""

from functools import cached_property

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import DTYPES, Variable


def as_positions(layout: Layout, labels: Array) -> Array:
    """Return labels counted from 0, shape (draws, observations). One that is out of range becomes K."""
    base = layout.options.label_base
    if (valid := layout.valid_labels(labels)) is not None:
        labels = np.where(valid, labels, np.int64(layout.k + base))
    positions: Array = np.subtract(labels, base, dtype=np.int16, casting="unsafe", order="C")
    return positions.reshape(len(labels), -1)


class Shares:
    """Two numbers for each component, where a run has no component variables of its own.

    ``share(z)[j]`` is the fraction of the observations that component j holds. ``checksum(z)[j]`` counts
    each of them with a fixed random sign, and so tells apart groups of one size with different members.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        allocations = [*layout.labels, *filter(None, [layout.options.probabilities])]
        self._names = [] if layout.components else [name for name in allocations if layout.schema[name].size]
        derived = [f"{figure}({name})" for name in self._names for figure in ("share", "checksum")]
        self.schema = {name: Variable(name, DTYPES["float64"], (layout.k,)) for name in derived}

    def measure(self, values: Values) -> dict[str, Array]:
        """Return the figures of raw draws, each of shape (draws, K)."""
        measured = {}
        for name in self._names:
            plus, minus = self._by_sign(name, values[name])
            observations = len(self._signs[name])
            measured[f"share({name})"] = (plus + minus) / observations
            measured[f"checksum({name})"] = (plus - minus) / observations
        return measured

    @cached_property
    def _signs(self) -> dict[str, Array]:
        schema, labels = self._layout.schema, self._layout.labels
        sizes = {name: schema[name].size if name in labels else schema[name].shape[0] for name in self._names}
        # A bit generator's stream is the same in every NumPy release, so a restored run keeps its signs.
        return {name: (np.random.PCG64(0).random_raw(n) & 1).astype(bool) for name, n in sizes.items()}

    def _by_sign(self, name: str, array: Array) -> tuple[Array, Array]:
        """Count each component's observations of either sign."""
        signs, bins = self._signs[name], self._layout.k + 1
        if name not in self._layout.labels:
            with np.errstate(invalid="ignore"):
                return array[:, ~signs].sum(axis=1, dtype=float), array[:, signs].sum(axis=1, dtype=float)
        cells = as_positions(self._layout, array) + (signs + 2 * np.arange(len(array))[:, None]) * bins
        counts = np.bincount(cells.ravel(), minlength=len(array) * 2 * bins).reshape(-1, 2, bins)
        return counts[:, 0, :-1], counts[:, 1, :-1]
