"""What the user calls a run's axes and columns. It travels with the draws, so that results keep it."""

from typing import Any, Literal, TypeAlias, TypedDict, cast, get_args, get_origin, get_type_hints

from streamrelabel.layout.schema import Variable

Coordinate: TypeAlias = str | int | float
#: What a column holds. "row" numbers the rows, and "other" is anything that a run does not keep.
Role: TypeAlias = Literal["variable", "chain", "iteration", "row", "logp", "warmup", "diverging", "other"]


class Naming(TypedDict, total=False):
    """Plain values only, as it is sent and stored as it stands."""

    dims: dict[str, list[str]]  #: each variable's dimensions, without chain and draw
    coords: dict[str, list[Coordinate]]  #: each dimension's coordinates
    columns: list[str]  #: the header of the table that the draws came from
    roles: list[Role]  #: what each of those columns holds
    places: dict[str, list[int]]  #: the column of each element of each variable, in row-major order
    first_index: int  #: what positions count from, where no column or coordinate names them
    first_iteration: float
    iteration_step: float


def well_formed(naming: Naming) -> Naming:
    """Return the entries that have their stated types, since any sender may have made a stored naming.

    >>> well_formed({"dims": {"mu": ["k"]}, "coords": {"k": [None]}, "first_iteration": 1, "new": 2})
    {'dims': {'mu': ['k']}, 'first_iteration': 1}
    """
    types = get_type_hints(Naming)
    entries = naming.items() if isinstance(naming, dict) else ()
    return cast(Naming, {name: each for name, each in entries if name in types and _is(each, types[name])})


def _is(value: object, kind: Any) -> bool:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is dict:
        return isinstance(value, dict) and all(_is(each, arguments[1]) for each in value.values())
    if origin is list:
        return isinstance(value, list) and all(_is(each, arguments[0]) for each in value)
    return (
        value in arguments if origin is Literal else isinstance(value, int | float if kind is float else kind)
    )


def named_axes(naming: Naming, variable: Variable) -> list[tuple[str, list[Coordinate]]] | None:
    """Return each axis's dimension and coordinates, or None if the naming does not fit the variable.

    >>> naming = Naming(dims={"b": ["cluster", "term"]}, coords={"cluster": ["low", "high"]})
    >>> named_axes(naming, Variable("b", float, (2, 3)))
    [('cluster', ['low', 'high']), ('term', [0, 1, 2])]
    """
    dims = naming.get("dims", {}).get(variable.name)
    if dims is None or len(dims) != len(variable.shape):
        return None
    axes: list[tuple[str, list[Coordinate]]] = []
    for dim, length in zip(dims, variable.shape, strict=True):
        coords = naming.get("coords", {}).get(dim, [])
        axes.append((dim, coords if len(coords) == length else list(range(length))))
    return axes
