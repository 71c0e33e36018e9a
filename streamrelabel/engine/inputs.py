"""What a method reads, taken from a run's variables, and which draws are unfit for it."""

import numpy as np

from streamrelabel.draws import INVALID, Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import Method


class Inputs:
    def __init__(self, layout: Layout, method: Method) -> None:
        self._layout, self._method = layout, method
        self._finite = [name for group in layout.matched for name in group.members]
        self._finite += layout.matched_complements
        self.batch_size = max(1, 2**20 // layout.schema.record_size)

    def read(self, values: Values, flags: Array) -> tuple[Array, Array, Array]:
        layout, count = self._layout, len(flags)
        for name in (*self._finite, *layout.labels):
            valid = layout.valid_labels(values[name]) if name in layout.labels else np.isfinite(values[name])
            if valid is not None:
                flags[~valid.reshape(count, -1).all(1)] |= INVALID
        nothing = np.empty((count, 0, layout.k))
        with np.errstate(all="ignore"):
            allocations = (
                layout.allocations(values) if layout.observations else np.empty((count, 0), np.int16)
            )
        return layout.features(values) if layout.feature_names else nothing, allocations, nothing

    def explain(self, draw: Values) -> str:
        for name in (*self._finite, *self._layout.labels):
            valid = (
                self._layout.valid_labels(draw[name])
                if name in self._layout.labels
                else np.isfinite(draw[name])
            )
            if valid is not None and not valid.all():
                at = int(valid.argmin())
                return f"{self._layout.schema[name].scalar_names()[at]} is {draw[name].flat[at]}"
        return "it is valid"
