"""Draws in memory that are a bare array, or a mapping of arrays."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from streamrelabel.draws import Array, Choice, Pairs
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.arrays import ArraySource, ByChain, are_whole, leading_axes
from streamrelabel.formats.read.reading import Reading
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.option_checks import labels, texts
from streamrelabel.workflows.offline.array_records import (
    ArrayRecord,
    ArrayResult,
    checksums,
    keep_record,
    record_of_arrays,
)


def are_arrays(draws: Any) -> bool:
    """Whether draws are plain arrays, and not ArviZ's or xarray's."""
    is_tree = hasattr(draws, "posterior") or hasattr(draws, "data_vars")
    return not is_tree and (isinstance(draws, Mapping) or hasattr(draws, "__array__"))


class GivenArrays(ArraySource):
    """Arrays of shape (chain, draw, ...) or (draw, ...). A pattern, or else the lengths, tell which."""

    def __init__(self, draws: Any, given: Mapping[str, Any]) -> None:
        self._draws, record = draws, record_of_arrays(draws)
        given = {name: given[name] for name in ("components", "labels") if given.get(name) is not None}
        given = self._reading = {**(record.reading if record else {}), **given}
        patterns = [parse_pattern(each) for each in texts("components", given.get("components") or ())]
        named = [*labels("labels", given.get("labels") or ()), *(pattern.name for pattern in patterns)]
        self._is_bare = not hasattr(draws, "items")
        if self._is_bare:
            array = _as_array("the array", draws)
            is_vector = array.ndim == len(leading_axes({"": array})) + 1
            arrays = {Reading(vectors=named).name_for(is_vector and are_whole(array)): array}
        else:
            arrays = {name: _as_array(name, each) for name, each in draws.items() if isinstance(name, str)}
        stated = [
            arrays[pattern.name].shape[: -len(pattern.axes)]
            for pattern in patterns
            if pattern.axes
            and pattern.name in arrays
            and 1 <= arrays[pattern.name].ndim - len(pattern.axes) <= 2
        ]
        leading = stated[0] if stated else leading_axes({"": array} if self._is_bare else arrays)
        if len(leading) == 2 and leading[0] > leading[1]:
            _warn(f"the draws are read as {leading[0]:,} chains of {leading[1]:,}: put chains first")
        self._by_chain = ByChain.of(arrays, leading)
        _warn_of_others(arrays, leading)
        super().__init__(self._by_chain.chains("the input"), "the input")
        #: How the arrays were made, if they are a result that has not been changed since.
        self.record = record if record and record.is_of(self._by_chain.arrays) else None

    def like_the_input(self, relabelled: Pairs, attributes: Mapping[str, Any]) -> Any:
        """Return new arrays of the same shapes and types, given every chunk in order. Keep their record."""
        choices = []
        arrays = {name: np.array(array) for name, array in self._by_chain.arrays.items()}
        for chunk, choice in relabelled:
            choices.append(choice)
            place, rows = (
                self._by_chain.places[int(chunk.chain)],
                slice(chunk.start, chunk.start + len(chunk.logp)),
            )
            for name, values in chunk.values.items():
                if isinstance(place, np.ndarray):
                    arrays[name][place[rows]] = values
                else:
                    arrays[name][place][rows] = values
        result = self._in_its_form(arrays)
        keep_record(result, ArrayRecord(attributes, Choice.join(choices), self._reading, checksums(arrays)))
        return result

    def _in_its_form(self, arrays: dict[str, Array]) -> Any:
        if self._is_bare:
            return next(iter(arrays.values()))
        if hasattr(self._draws, "assign"):  # a DataFrame
            return self._draws.assign(**arrays)
        return ArrayResult({**self._draws, **arrays})


def _as_array(name: str, value: Any) -> Array:
    try:
        return np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is not a rectangular array: pad it with NaN, and give padded=True"
        ) from None


def _warn_of_others(arrays: Mapping[str, Array], leading: Collection[int]) -> None:
    others = [name for name, each in arrays.items() if each.ndim and each.shape[: len(leading)] != leading]
    if others and leading:
        _warn(f"{', '.join(others[:8])} left as given, as the draws' arrays begin with the shape {leading}")


def _warn(message: str) -> None:
    warnings.warn(message, StreamWarning, stacklevel=1)
