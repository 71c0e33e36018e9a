"""The option `padded` with a name: that variable counts the components present, which come first."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import ABSENT, PADDING, Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step, along, require_floats


class Padding(Step):
    """The slots past the count become NaN, since those that are present need no longer come first.

    ``absent`` (K,) marks them, and ``padding`` keeps what they held, with 0 for every other value.
    """

    def __init__(self, schema: Schema, groups: Sequence[Group], count: str, k: int) -> None:
        if count not in schema:
            raise InputError(f"padded names {count!r}, which no draw has: {did_you_mean(count, schema)}")
        if schema[count].size != 1:
            raise InputError(
                f"padded names {count}, of shape {schema[count].shape}: name the one number that counts "
                "the components"
            )
        self._groups, self._count, self._k = [each for each in groups if FIRST in each.letters], count, k
        if not self._groups:
            raise InputError(f"padded names {count}, but there is nothing to count: give components")
        for group in (group for group in self._groups if group.implied):
            raise InputError(f"{group.name} cannot be padded by a count, as it is given in {group.implied}")
        self.variables = sorted(name for group in self._groups for name in group.members)
        require_floats(self.variables, schema)
        self._columns = Columns(schema, self.variables)
        self.identity = {ABSENT: np.zeros(k, np.int8), PADDING: np.zeros(self._columns.size)}

    def is_counted(self, values: Values) -> Array:
        """Mark the draws whose count is a whole number from 0 to K."""
        return np.isin(values[self._count].ravel(), np.arange(self._k + 1))

    def explain(self, draw: Values) -> str:
        count = draw[self._count].item()
        return f"{self._count} is {count}, but it must count from 0 to {self._k} components: check padded"

    def find(self, values: Values) -> dict[str, Array]:
        count = values[self._count].reshape(-1, 1)
        blank = np.all([np.isnan(each.by_component(values, FIRST)).all(axis=1) for each in self._groups], 0)
        # A draw that was relabelled before has its absent components marked already, wherever they are.
        is_marked = (~blank).sum(axis=1, keepdims=True) == count
        absent = (np.arange(self._k) >= count) & ~is_marked
        padding = np.where(self._marks(absent, values), self._columns.join(values), 0)
        return {ABSENT: absent.astype(np.int8), PADDING: padding}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._filled(values, parts[ABSENT], np.nan)

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._filled(values, parts[ABSENT], parts[PADDING])

    def _filled(self, values: Values, absent: Array, filling: Array | float) -> dict[str, Array]:
        table = np.where(self._marks(absent, values), filling, self._columns.join(values))
        return self._columns.split(table, values)

    def _marks(self, absent: Array, values: Values) -> Array:
        """Mark the values of the `absent` (draws, K) components, shape (draws, all their values)."""
        marks: dict[str, Array] = {}
        for group in self._groups:
            marked = np.zeros((len(absent), *group.shape), bool)
            for axis in group.axes_of(FIRST):
                marked |= along(absent != 0, axis + 1, marked.ndim)
            marks |= group.unstack(marked, values)
        return self._columns.join(marks) != 0
