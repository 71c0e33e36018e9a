"""A method's state: a named tuple of arrays, records, None and further named tuples, changed in place.

Two field names are special. The arrays under `chains` have a row for each chain. Whatever is under `work`
holds nothing from one draw to the next, and is not saved.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.old_record import Record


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
    """Yield each array that is saved, a record's among them."""
    for name, each in state._asdict().items():
        if name == "work" or each is None:
            continue
        if isinstance(each, tuple):
            yield from _leaves(each, f"{prefix}{name}.")
        else:
            yield prefix + name, each.table if isinstance(each, Record) else each


def _without_last_zeros(array: Array) -> Array:
    if array.dtype.names:
        return array
    used = np.flatnonzero(array.any(axis=tuple(range(1, array.ndim))))
    return array[: used[-1] + 1 if len(used) else 0]
