"""The option `rotate`: the signed variables turn together, so that the loadings are at varimax."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import ROTATION, Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.step import Step
from streamrelabel.layout.varimax import varimax


class Rotation(Step):
    """Each k axis of a signed variable is multiplied by ``rotation``, an orthogonal matrix (K, K)."""

    def __init__(self, groups: Sequence[Group], loadings: str, k: int) -> None:
        self._groups, self._k = [group for group in groups if group.signed], k
        self._loadings = next(group for group in groups if group.answers_to(loadings))
        self.variables = [name for group in self._groups for name in group.members]
        self.identity = {ROTATION: np.eye(k)}

    def find(self, values: Values) -> dict[str, Array]:
        return {ROTATION: varimax(self._loadings.by_component(values))}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        rotation, rotated = parts[ROTATION], dict[str, Array]()
        turned = (rotation != np.eye(self._k)).any(axis=(1, 2))  # the identity would spread a NaN
        for group in self._groups:
            array = np.array(group.stack(values), float)
            for axis in group.axes_of(FIRST):
                lines = np.moveaxis(array, axis + 1, -1)
                matrices = rotation[turned].reshape(-1, *[1] * (lines.ndim - 2), self._k, self._k)
                lines[turned] = (lines[turned][..., None] * matrices).sum(axis=-2)
            rotated |= group.unstack(array, values)
        return rotated

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self.apply(values, {ROTATION: parts[ROTATION].mT})
