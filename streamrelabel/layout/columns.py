"""Several variables side by side, as one table with a row for each draw."""

from collections.abc import Iterable

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.schema import Schema


class Columns:
    def __init__(self, schema: Schema, names: Iterable[str]) -> None:
        self._variables = [schema[name] for name in names]
        self.size = sum(variable.size for variable in self._variables)

    def join(self, values: Values) -> Array:
        """Return the variables as a new float64 array, shape (draws, size)."""
        parts = [values[each.name].reshape(len(values[each.name]), each.size) for each in self._variables]
        return np.concatenate(parts, axis=1, dtype=float)

    def split(self, table: Array, like: Values | None = None) -> dict[str, Array]:
        """Undo `join`, in the types of the draws `like`, or else in the table's own."""
        values, start = {}, 0
        for each in self._variables:
            array = table[:, start : (start := start + each.size)].reshape(len(table), *each.shape)
            values[each.name] = array.astype(like[each.name].dtype if like else table.dtype)
        return values
