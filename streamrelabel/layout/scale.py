"""The option `scaled`: only the product of some variables matters, as in a matrix or tensor factorisation."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import SCALE, Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step, along, require_floats


class Scale(Step):
    """Each component of all but the last variable is divided by the sum of its absolute values.

    ``scale`` (variables - 1, K) holds those sums, and the last variable is multiplied by their product.
    A component that is all zeros, or not finite, keeps its size.
    """

    def __init__(self, schema: Schema, groups: Sequence[Group], names: Sequence[str], k: int) -> None:
        self._groups = [next(group for group in groups if group.answers_to(name)) for name in names]
        if len(set(self._groups)) < max(len(names), 2):
            raise InputError(
                f"scaled names {', '.join(names)}, but needs two or more different variables: the last "
                "takes up the scale of the others"
            )
        for group in self._groups:
            if group.implied or len(group.axes_of(FIRST)) != 1:
                cause = f"it is given in {group.implied} too" if group.implied else "it needs just one k axis"
                raise InputError(f"{group.name} cannot be scaled, as {cause}")
        self.variables = [name for group in self._groups for name in group.members]
        require_floats(self.variables, schema)
        self.identity = {SCALE: np.ones((len(names) - 1, k))}

    def find(self, values: Values) -> dict[str, Array]:
        sums = []
        for group in self._groups[:-1]:
            # In one memory order, so that rounding does not depend on how the draws were split.
            sizes = np.abs(group.by_component(values, FIRST).mT, dtype=float, order="C")
            with np.errstate(over="ignore"):
                sums.append(sizes.sum(axis=2))
        scale = np.stack(sums, axis=1)
        return {SCALE: np.where((scale > 0) & (scale < np.inf), scale, 1)}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._divided(values, parts[SCALE])

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._divided(values, 1 / parts[SCALE])

    def _divided(self, values: Values, scale: Array) -> dict[str, Array]:
        divided: dict[str, Array] = {}
        for group, divisor in zip(self._groups, [*scale.swapaxes(0, 1), 1 / scale.prod(axis=1)], strict=True):
            array = group.stack(values)
            divided |= group.unstack(array / along(divisor, group.axes_of(FIRST)[0] + 1, array.ndim), values)
        return divided
