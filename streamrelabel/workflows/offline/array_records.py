"""How a result of plain arrays was made. It has no attributes, so that is kept for as long as it lives."""

import weakref
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamrelabel.draws import Array, Choice


class ArrayResult(dict[str, Any]):
    """Relabelled arrays by name. Unlike a plain dict, it can be referred to weakly."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class ArrayRecord(NamedTuple):
    attributes: Mapping[str, Any]  #: those that a tree would have
    choice: Choice  #: for every draw, chain after chain
    reading: Mapping[str, Any]  #: the options that told how to read the arrays
    checksums: dict[str, tuple[tuple[int, ...], int]]

    def is_of(self, arrays: Mapping[str, Array]) -> bool:
        """Whether the result's arrays are still among these, unchanged."""
        return checksums({name: arrays[name] for name in self.checksums if name in arrays}) == self.checksums


_by_id: dict[int, ArrayRecord] = {}


def checksums(arrays: Mapping[str, Array]) -> dict[str, tuple[tuple[int, ...], int]]:
    return {name: (each.shape, zlib.crc32(each.ravel().data)) for name, each in arrays.items()}


def keep_record(result: object, record: ArrayRecord) -> None:
    weakref.finalize(result, _by_id.pop, id(result), None)
    _by_id[id(result)] = record


def record_of_arrays(draws: object) -> ArrayRecord | None:
    return _by_id.get(id(draws))
