"""What the user calls a run's axes and columns. It travels with the draws, so that results keep it."""

from typing import TypedDict


class Naming(TypedDict, total=False):
    """Plain values only, as it is sent and stored as it stands."""

    dims: dict[str, list[str]]  #: each variable's dimensions, without chain and draw
    coords: dict[str, list[str | int | float]]  #: each dimension's coordinates
