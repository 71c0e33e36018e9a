"""The option `angles`: whole turns may be added to an angle, so that its draws lie together on the line."""

from collections.abc import Mapping, Sequence

import numpy as np

from streamrelabel.draws import TURNS, Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.groups import Group
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step, members_named

_MOST_TURNS = 2**31 - 1


class Turns(Step):
    """``turns`` holds the periods added to each value of the angles, taken in the order of their names.

    They depend on the label that a value is given, so `find` leaves them to the engine.
    """

    def __init__(self, schema: Schema, groups: Sequence[Group], angles: Mapping[str, float]) -> None:
        #: The period of each variable.
        self.periods = {
            member: period
            for name, period in angles.items()
            for member in members_named("angles", name, groups, schema)
        }
        for group in (group for group in groups if group.members[0] in self.periods):
            if group.signed or group.implied or len(group.axes) > 1:
                role = "signed" if group.signed else group.implied
                cause = f"it is given in {role} too" if role else "it has two label axes"
                raise InputError(f"{group.name} cannot be an angle, as {cause}")
        self.variables = sorted(self.periods)
        self.columns = Columns(schema, self.variables)
        #: The period of each of `columns`.
        self.period = np.repeat(
            [self.periods[name] for name in self.variables], [schema[name].size for name in self.variables]
        )
        self.identity = {TURNS: np.zeros(self.columns.size, np.int32)}

    def in_turns(self, values: Values) -> Array:
        """Return the angles in units of their periods, shape (draws, values), and NaN if not finite."""
        angles = self.columns.join(values) / self.period
        return np.where(abs(angles) < _MOST_TURNS / 2, angles, np.nan)

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        return self.columns.split(self.columns.join(values) + parts[TURNS] * self.period, values)

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self.apply(values, {TURNS: -parts[TURNS]})


def on_circle(angles: Array, period: float) -> Array:
    """Turn angles (draws, values, K) into points (draws, 2 values, K) on a circle of that circumference.

    Angles that are close are then as far apart as they were, wherever the sampler wraps them.

    >>> on_circle(np.array([[[-np.pi, np.pi, 0]]]), 2 * np.pi).round(6) + 0
    array([[[-1., -1.,  1.],
            [ 0.,  0.,  0.]]])
    """
    radius = period / (2 * np.pi)
    with np.errstate(invalid="ignore"):
        radians = angles.astype(float) / radius
        return radius * np.concatenate([np.cos(radians), np.sin(radians)], axis=1)
