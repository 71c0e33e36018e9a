"""Variables whose relabelled values only the model can give, so that they are kept with the choice."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step

_NEW, _RAW = "supplied", "superseded"


class Supplied(Step):
    """``supplied`` holds the variables' new values, and ``superseded`` their raw ones."""

    def __init__(self, schema: Schema, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in schema]:
            raise InputError(f"supplied names {missing[0]!r}, which no draw has")
        self.variables, self._columns = names, Columns(schema, names)
        self.identity = dict.fromkeys((_NEW, _RAW), np.zeros(self._columns.size))

    def parts(self, raw: Values, new: Values) -> dict[str, Array]:
        return {_NEW: self._columns.join(new), _RAW: self._columns.join(raw)}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._columns.split(parts[_NEW], values)

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._columns.split(parts[_RAW], values)
