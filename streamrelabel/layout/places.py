"""Where a record keeps its components' values, so that a lone draw can be read and permuted in one step.

For one small draw, NumPy's calls cost far more than their work. The tables come from passing a record of
its own positions through the usual code, so they say nothing that the layout does not.
"""

from collections.abc import Callable, Sequence

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.schema import FLAGS_OFFSET, Schema

_MOST_BYTES = 2**16  # a larger draw gains nothing


class Places:
    """For a run whose permutation only moves numbers of one type, each along one axis."""

    def __init__(self, schema: Schema, groups: Sequence[Group], features: Callable[[Values], Array]) -> None:
        self._type = schema[groups[0].members[0]].dtype
        positions = np.arange(schema.record_size // self._type.itemsize, dtype=self._type)
        values = schema.unpack(positions.tobytes()).values
        #: (values, K) and (1, features, K)
        self._moved = np.concatenate([group.by_component(values)[0] for group in groups]).astype(np.intp)
        self._features = features(values).astype(np.intp)

    @staticmethod
    def suit(schema: Schema, groups: Sequence[Group]) -> bool:
        types = {schema[name].dtype.name for group in groups for name in group.members}
        is_simple = all(len(group.axes) == 1 and not group.implied for group in groups)
        return is_simple and types in ({"float64"}, {"float32"}) and schema.record_size <= _MOST_BYTES

    def features(self, record: bytes) -> Array:
        """Return what `Layout.features` would."""
        return np.frombuffer(record, self._type).take(self._features).astype(float, copy=False)

    def permute(self, record: bytes, permutation: Array, flags: int) -> bytearray:
        """Return what `Layout.apply_to_records` would, given a permutation (K,)."""
        numbers = np.frombuffer(relabelled := bytearray(record), self._type)
        numbers.put(self._moved, numbers.take(self._moved.take(permutation, 1)))
        relabelled[FLAGS_OFFSET] = flags
        return relabelled
