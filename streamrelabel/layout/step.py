"""What the symmetries have in common, apart from permutations and signs, which are chosen together."""

from collections.abc import Iterable, Sequence

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.schema import Schema


class Step:
    """One change to a draw that leaves its likelihood alone. Every array has a leading draw axis.

    What was done to each draw is held in named parts, which are recorded with its permutation. They are in
    the sampler's own numbering, so renumbering the components leaves them as they are.
    """

    #: The parts of one draw that is left as it is, without a draw axis.
    identity: dict[str, Array]
    #: The variables that it may change.
    variables: Sequence[str]

    def find(self, values: Values) -> dict[str, Array]:
        """Return the parts that put each draw in standard form. Without any, `identity` is meant."""
        return {}

    def apply(self, values: Values, parts: Values) -> dict[str, Array]:
        """Return the new values of `variables`."""
        raise NotImplementedError

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        """Return the values that `variables` had before `apply`."""
        raise NotImplementedError


def members_named(option: str, name: str, groups: Iterable[Group], schema: Schema) -> tuple[str, ...]:
    """Return the variables that an option means by a name: all those of its pattern, if it has one."""
    members = next((group.members for group in groups if group.answers_to(name)), (name,))
    if members[0] not in schema:
        raise InputError(f"{option} names {name!r}, which no draw has: {did_you_mean(name, schema)}")
    require_floats(members, schema)
    return members


def require_floats(names: Iterable[str], schema: Schema) -> None:
    for name in names:
        if (dtype := schema[name].dtype).kind != "f":
            raise InputError(f"{name} is {dtype}, which cannot hold its new values: send it as floats")


def along(table: Array, axis: int, dimensions: int) -> Array:
    """Reshape a table (draws, K) to broadcast against an array whose components lie along an axis."""
    return table.reshape(len(table), *[1] * (axis - 1), table.shape[1], *[1] * (dimensions - axis - 1))
