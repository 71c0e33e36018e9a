"""A method's state: a named tuple of arrays, records and further named tuples, changed in place.

Two field names are special. The arrays under `chains` have a row for each chain. Whatever is under `work`
holds nothing from one draw to the next, and is not saved.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import Array

#: A NumPy record: single numbers that a kernel reads and sets by name.
Record: TypeAlias = Any


def record(**fields: float) -> Record:
    """Make a record whose fields have the types and values given.

    >>> counts = record(seen=0, best=-1.5)
    >>> counts.seen += 1
    >>> counts.item()
    (1, -1.5)
    """
    dtype = np.dtype([(name, type(value)) for name, value in fields.items()], align=True)
    return np.rec.array([tuple(fields.values())], dtype)[0]


def to_arrays(state: Any) -> dict[str, Array]:
    """Return a copy of the state by dotted names. Rows of zeros are left off an array's end."""
    return {name: _without_last_zeros(array).copy() for name, array in _leaves(state)}


def fill_from(state: Any, arrays: Mapping[str, Array]) -> None:
    """Undo `to_arrays`. Raises ValueError or KeyError if the arrays are another state's."""
    for name, array in _leaves(state):
        saved = arrays[name]
        if (saved.dtype, saved.shape[1:]) != (array.dtype, array.shape[1:]) or len(saved) > len(array):
            raise ValueError(f"the saved {name} does not fit this run")
        array[: len(saved)], array[len(saved) :] = saved, 0


def with_chains(state: Any, count: int, *, under_chains: bool = False) -> Any:
    """Return the state with room for `count` chains. A new chain's rows are zeros."""
    if isinstance(state, tuple):
        fields = state._asdict().items()  # type: ignore[attr-defined]
        return type(state)(
            *(
                with_chains(each, count, under_chains=under_chains or name == "chains")
                for name, each in fields
            )
        )
    if not under_chains:
        return state
    longer = np.zeros((count, *state.shape[1:]), state.dtype)
    longer[: len(state)] = state
    return longer


def _leaves(state: Any, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Yield a view of each array, and of each field of a record."""
    for name, each in state._asdict().items():
        if name == "work":
            continue
        if isinstance(each, tuple):
            yield from _leaves(each, f"{prefix}{name}.")
        elif each.dtype.names:
            table: Any = each.base if isinstance(each, np.void) else each
            yield from ((f"{prefix}{name}.{field}", table[field]) for field in each.dtype.names)
        else:
            yield prefix + name, each


def _without_last_zeros(array: Array) -> Array:
    used = np.flatnonzero(array.any(axis=tuple(range(1, array.ndim))))
    return array[: used[-1] + 1 if len(used) else 0]
