"""The option `rotate`: the signed variables turn together, so that the loadings are at varimax."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from streamrelabel.draws import ROTATION, Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.step import Step
from streamrelabel.layout.varimax import varimax


def loadings_among(groups: Sequence[Group], signed: Sequence[str]) -> list[Group]:
    """Return the first signed variable or, if that is one row of loadings, the rows that begin `signed`."""
    named = [next(group for group in groups if group.answers_to(name)) for name in signed]
    return list(takewhile(lambda group: len(group.shape) == 1, named)) or named[:1]


class Rotation(Step):
    """Each k axis of a signed variable is multiplied by ``rotation``, an orthogonal matrix (K, K)."""

    def __init__(self, groups: Sequence[Group], signed: Sequence[str], k: int) -> None:
        self._groups, self._k = [group for group in groups if group.signed], k
        self._loadings = loadings_among(groups, signed)
        self.variables = [name for group in self._groups for name in group.members]
        self.identity = {ROTATION: np.eye(k)}

    def find(self, values: Values) -> dict[str, Array]:
        return {ROTATION: varimax(np.hstack([rows.by_component(values) for rows in self._loadings]))}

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
