"""Derived variables, which stand in for what a run does not send."""

from functools import cached_property

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import DTYPES, Variable

_COUNT = "count(components)"


def as_positions(layout: Layout, labels: Array) -> Array:
    """Return labels counted from 0, shape (draws, observations). One that is out of range becomes K."""
    base = layout.options.label_base
    if (valid := layout.valid_labels(labels)) is not None:
        labels = np.where(valid, labels, np.int64(layout.k + base))
    positions: Array = np.subtract(labels, base, dtype=np.int16, casting="unsafe", order="C")
    return positions.reshape(len(labels), -1)


def count_members(positions: Array, k: int) -> Array:
    """Return each component's number of observations, shape (draws, K), given `as_positions`."""
    cells = positions + (k + 1) * np.arange(len(positions))[:, None]
    return np.bincount(cells.ravel(), minlength=len(positions) * (k + 1)).reshape(-1, k + 1)[:, :k]


class Shares:
    """Two numbers for each component, where a run has no component variables of its own.

    ``share(z)[j]`` is the fraction of the observations that component j holds. ``checksum(z)[j]`` counts
    each of them with a fixed random sign, and so tells apart groups of one size with different members.
    A padded run also gets ``count(components)``, the number that are present.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        allocations = [*layout.labels, *filter(None, [layout.options.probabilities])]
        self._names = [] if layout.components else [name for name in allocations if layout.schema[name].size]
        derived = [f"{figure}({name})" for name in self._names for figure in ("share", "checksum")]
        self.schema = {name: Variable(name, DTYPES["float64"], (layout.k,)) for name in derived}
        if layout.options.padded and layout.components:
            self.schema[_COUNT] = Variable(_COUNT, DTYPES["int64"], ())

    def measure(self, values: Values) -> dict[str, Array]:
        """Return the figures of raw draws, each of shape (draws, K) or (draws,)."""
        measured = {}
        for name in self._names:
            plus, minus = self._by_sign(name, values[name])
            observations = len(self._signs[name])
            measured[f"share({name})"] = (plus + minus) / observations
            measured[f"checksum({name})"] = (plus - minus) / observations
        if _COUNT in self.schema:
            parts = [group.by_component(values) for group in self._layout.components]
            measured[_COUNT] = (~np.isnan(np.concatenate(parts, axis=1)).all(axis=1)).sum(axis=1)
        return measured

    @cached_property
    def _signs(self) -> dict[str, Array]:
        schema, labels = self._layout.schema, self._layout.labels
        sizes = {name: schema[name].size if name in labels else schema[name].shape[0] for name in self._names}
        # A bit generator's stream is the same in every NumPy release, so a restored run keeps its signs.
        return {name: (np.random.PCG64(0).random_raw(n) & 1).astype(bool) for name, n in sizes.items()}

    def _by_sign(self, name: str, array: Array) -> tuple[Array, Array]:
        """Count each component's observations of either sign."""
        signs, k = self._signs[name], self._layout.k
        if name not in self._layout.labels:
            with np.errstate(invalid="ignore"):
                return array[:, ~signs].sum(axis=1, dtype=float), array[:, signs].sum(axis=1, dtype=float)
        positions = as_positions(self._layout, array)
        return count_members(positions[:, ~signs], k), count_members(positions[:, signs], k)
