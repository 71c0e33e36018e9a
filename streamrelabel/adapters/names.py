"""A model's dims and coords in the plain form that travels with its draws."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamrelabel.layout.naming import Naming


def plain_naming(dims: Mapping[str, Iterable[str | None]], coords: Mapping[str, Any]) -> Naming:
    """Name an axis that has no dimension as ArviZ does, and turn dates and the like into text.

    >>> plain_naming({"mu": ("cluster", None)}, {"cluster": np.array(["a", "b"]), "unused": [1]})
    {'dims': {'mu': ['cluster', 'mu_dim_1']}, 'coords': {'cluster': ['a', 'b']}}
    """
    named = {
        name: [str(dim or f"{name}_dim_{axis}") for axis, dim in enumerate(axes)]
        for name, axes in dims.items()
    }
    used = {dim for axes in named.values() for dim in axes}
    listed = {dim: values for dim, values in coords.items() if dim in used and values is not None}
    return {"dims": named, "coords": {dim: list(map(_plain, values)) for dim, values in listed.items()}}


def _plain(value: Any) -> str | int | float:
    value = value.item() if isinstance(value, np.number) else value
    return value if type(value) in (int, float) else str(value)
