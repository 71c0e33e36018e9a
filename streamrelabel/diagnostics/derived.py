"""Variables that a run is diagnosed on although it does not send them."""

from functools import cached_property

import numpy as np

from streamrelabel.diagnostics.allocations import allocation_sets, as_positions, count_members
from streamrelabel.draws import Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST, Pattern
from streamrelabel.layout.schema import DTYPES, Variable

_COUNT = "count(components)"
PRODUCT = "LL'"
_MOST_ROWS = 12  # of the loadings, that enter their product


class Derived:
    """Each stands in for something that the run's own variables cannot show.

    - Where a label set has only allocations, ``share(z)[j]`` is the fraction of the observations that
      component j holds. ``checksum(z)[j]`` counts each of them with a fixed random sign, and so tells apart
      groups of one size with different members.
    - In a padded run, ``count(components)`` is the number that are present.
    - Of signed loadings L, ``LL'`` is changed by no sign, order or rotation.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        described = {letter for group in layout.components for letter in group.letters}
        self._allocations = {
            name: letter for name, letter in allocation_sets(layout).items() if letter not in described
        }
        #: The variables that have a value for each component.
        self.groups = [
            Group(Pattern(name, name, (letter,)), (name,), (layout.sets[letter],), (0,), (letter,))
            for source, letter in self._allocations.items()
            for name in (f"share({source})", f"checksum({source})")
        ]
        shapes = {group.name: group.shape for group in self.groups}
        if layout.options.padded and FIRST in described:
            shapes[_COUNT] = ()
        #: The positions that a variable's values stand for, along each axis, where they are not all.
        self.grids: dict[str, tuple[Array, ...]] = {}
        if loadings := find_loadings(layout):
            count = min(loadings.width, _MOST_ROWS)
            self.grids[PRODUCT] = (np.arange(count) * loadings.width // count,) * 2
            shapes[PRODUCT] = (count, count)
        self.schema = {name: Variable(name, DTYPES["float64"], shape) for name, shape in shapes.items()}

    def measure(self, values: Values) -> dict[str, Array]:
        """Return the variables for some raw draws."""
        measured = {}
        for name in self._allocations:
            plus, minus = self._by_sign(name, values[name])
            observations = len(self._signs[name])
            measured[f"share({name})"] = (plus + minus) / observations
            measured[f"checksum({name})"] = (plus - minus) / observations
        if _COUNT in self.schema:
            parts = [
                group.by_component(values, FIRST)
                for group in self._layout.components
                if FIRST in group.letters
            ]
            measured[_COUNT] = (~np.isnan(np.concatenate(parts, axis=1)).all(axis=1)).sum(axis=1)
        if loadings := find_loadings(self._layout):
            rows = loadings.by_component(values)[:, self.grids[PRODUCT][0]].astype(float)
            measured[PRODUCT] = rows @ rows.mT
        return measured

    @cached_property
    def _signs(self) -> dict[str, Array]:
        schema, labels = self._layout.schema, self._layout.labels
        sizes = {
            name: schema[name].size if name in labels else schema[name].shape[0] for name in self._allocations
        }
        # A bit generator's stream is the same in every NumPy release, so a restored run keeps its signs.
        return {name: (np.random.PCG64(0).random_raw(n) & 1).astype(bool) for name, n in sizes.items()}

    def _by_sign(self, name: str, array: Array) -> tuple[Array, Array]:
        """Count each component's observations of either sign."""
        signs, k = self._signs[name], self._layout.sets[self._allocations[name]]
        if name not in self._layout.labels:
            return array[:, ~signs].sum(axis=1, dtype=float), array[:, signs].sum(axis=1, dtype=float)
        counts = count_members(as_positions(self._layout, name, array) + signs * np.int16(k + 1), 2 * k + 1)
        return counts[:, :k], counts[:, k + 1 :]


def find_loadings(layout: Layout) -> Group | None:
    """Return the first signed variable, if it is a matrix with a column for each component."""
    signed = (
        group for name in layout.options.signed for group in layout.components if group.answers_to(name)
    )
    first = next(signed, None)
    return first if first and first.letters == (FIRST,) and first.width else None
