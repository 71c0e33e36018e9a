"""Reading and permuting packed draws where they lie, from tables of byte offsets."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, Array, Choice
from streamrelabel.engine.labels import COUNT, FLOAT32, KIND, OFFSET, kind_of, read_labels, rename_labels
from streamrelabel.kernels.compiled import inner_kernel, lean_kernel, pointer, scratch
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import FLAGS_OFFSET
from streamrelabel.methods.driver import Batch

_INT64, _UINT8 = np.dtype(np.int64), np.dtype(np.uint8)


def can_compile(layout: Layout) -> bool:
    """Whether the kernels here know this layout's symmetry and types. NumPy code serves for the rest."""
    schema = layout.schema
    return (
        layout.is_plain
        and all(kind_of(schema[name].dtype) for name in layout.labels)
        and all(kind_of(schema[name].dtype) < 0 for name in (*layout.matched_variables, *layout.complements))
    )


def _runs(layout: Layout, names: Iterable[str]) -> Array:
    """Return a table of where some variables lie in a record."""
    schema = layout.schema
    rows = [(schema.offset(name), kind_of(schema[name].dtype), schema[name].size) for name in names]
    return np.array(rows, np.int64).reshape(-1, 3)


def _offsets(layout: Layout, names: Iterable[str]) -> dict[str, Array]:
    """Make a draw whose values are their own byte offsets, for the layout to arrange."""
    schema = layout.schema
    return {
        name: schema.offset(name) + dtype.itemsize * np.arange(schema[name].size).reshape(1, *shape)
        for name, dtype, shape in map(schema.__getitem__, names)
    }


class RecordReader:
    """Fills a batch's features, allocations, logp and flags from records, as `Inputs` would."""

    def __init__(self, layout: Layout, pair_tables: int) -> None:
        self._finite = _runs(layout, layout.matched_variables)
        self._matched_labels = _runs(layout, layout.matched_labels)
        self._other_labels = _runs(layout, set(layout.labels).difference(layout.matched_labels))
        # Each feature's offset and kind. A complement shows as one minus its offset, which is negative.
        self._cells = np.empty((2, len(layout.feature_names) + pair_tables * layout.k, layout.k), np.int64)
        if layout.feature_names:
            offsets = _offsets(layout, layout.matched_variables)
            kinds = {
                name: np.full_like(at, kind_of(layout.schema[name].dtype)) for name, at in offsets.items()
            }
            self._cells[0] = layout.features(offsets, pair_tables)[0]
            self._cells[1] = layout.features(kinds, pair_tables)[0, :, :1]
        self._base, self._k, self._has_labels = layout.options.label_base, layout.k, bool(layout.labels)

    def read(self, records: bytes, batch: Batch) -> bool:
        """Say whether all the draws are valid. The others are flagged INVALID."""
        flags = batch.flags
        valid = _read(records, self._finite, self._cells, batch.features, batch.logp, flags)
        if self._has_labels:
            raw = _rows(records, len(flags))
            valid &= read_labels(raw, self._matched_labels, self._base, self._k, batch.allocations, flags)
            if len(self._other_labels):
                unused = np.empty((len(flags), self._other_labels[:, COUNT].sum()), np.int16)
                valid &= read_labels(raw, self._other_labels, self._base, self._k, unused, flags)
        return valid


class RecordPermuter:
    """Applies choices to draws packed by the layout's schema. Thread-safe."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._compiled = layout, can_compile(layout)
        self._size, self._k, self._base = layout.schema.record_size, layout.k, layout.options.label_base
        self._labels, self._complements = _runs(layout, layout.labels), _runs(layout, layout.complements)

    @functools.cached_property
    def _lines(self) -> Array:
        """A row for each line of K values along a component axis: their offsets, then their width."""
        layout = self._layout
        lines = [np.empty((0, layout.k + 1), np.int64)]
        for group in layout.groups:
            offsets = group.stack(_offsets(layout, group.members))[0]
            width = layout.schema[group.members[0]].dtype.itemsize
            for axis in group.axes:
                along = np.moveaxis(offsets, axis, -1).reshape(-1, layout.k)
                lines.append(np.column_stack([along, np.full(len(along), width)]))
        return np.concatenate(lines).astype(np.int32, order="C")

    def permute(self, records: bytes, choice: Choice) -> bytearray:
        """Return the records relabelled, with the choice's flags written in."""
        permutation, flags = _writable(choice.permutation, _INT64), _writable(choice.flags, _UINT8)
        if permutation.shape != (len(flags), self._k) or len(records) != len(flags) * self._size:
            raise ValueError(
                f"{len(records)} bytes of records do not fit permutations of shape {permutation.shape}"
            )
        return self.apply(bytes(records), permutation, flags, choice.transform) if len(flags) else bytearray()

    def apply(
        self, records: bytes, permutation: Array, flags: Array, transform: Array | None = None
    ) -> bytearray:
        """The short way to `permute`, for the arrays of a `Batch` that was read from these records."""
        if not self._compiled:
            schema = self._layout.schema
            values, logp, _ = schema.unpack(records)
            choice = Choice(permutation, np.empty(0), flags, transform)
            return bytearray(schema.pack_many(self._layout.apply(values, choice), logp, flags))
        result = bytearray(records)
        if not _permute(result, permutation, flags, self._lines, self._complements):
            raise ValueError(f"a row is not a permutation of 0 to {self._k - 1}")
        if len(self._labels):
            count = len(flags)
            rename_labels(_rows(records, count), _rows(result, count), self._labels, self._base, permutation)
        return result


def _rows(records: bytes | bytearray, count: int) -> Array:
    return np.ndarray((count, len(records) // count), _UINT8, records)


def _writable(array: Array, dtype: np.dtype) -> Array:
    """Give an array the one type that the kernels are compiled for."""
    return array if array.dtype is dtype and array.flags.carray else np.array(array, dtype, order="C")


@lean_kernel
def _number(record: Any, offset: int, kind: int) -> float:
    if kind == FLOAT32:
        return pointer(record, offset, np.float32)[0]
    return pointer(record, offset, np.float64)[0]


@lean_kernel
def _read(records: bytes, finite: Array, cells: Array, features: Array, logp: Array, flags: Array) -> bool:
    _, width, k = cells.shape
    size, all_valid = len(records) // len(flags), True
    for row in range(len(flags)):
        record, valid = pointer(records, row * size, np.uint8), True
        for feature in range(width):
            for label in range(k):
                offset, kind = cells[0, feature, label], cells[1, feature, label]
                value = _number(record, offset if offset > 0 else 1 - offset, kind)
                features[row, feature, label] = value if offset > 0 else 1 - value
        for run in range(len(finite)):
            offset, kind = finite[run, OFFSET], finite[run, KIND]
            for each in range(finite[run, COUNT]):
                valid &= np.isfinite(_number(record, offset + each * abs(kind), kind))
        logp[row] = pointer(record, 0, np.float64)[0]
        flags[row] = record[FLAGS_OFFSET] | (0 if valid else INVALID)
        all_valid &= valid
    return all_valid


@lean_kernel
def _permute(records: bytearray, permutations: Array, flags: Array, lines: Array, complements: Array) -> bool:
    k = permutations.shape[1]
    held = scratch(k, np.uint64)
    for row in range(len(flags)):
        permutation = permutations[row]
        if not _is_permutation(permutation, held):  # it is about to index raw memory
            return False
        record = pointer(records, row * (len(records) // len(flags)), np.uint8)
        record[FLAGS_OFFSET] = flags[row]
        for line in range(len(lines)):
            width = lines[line, k]
            if width == 8:
                _move(pointer(record, 0, np.uint64), lines[line], 3, permutation, held)
            elif width == 4:
                _move(pointer(record, 0, np.uint32), lines[line], 2, permutation, held)
            elif width == 2:
                _move(pointer(record, 0, np.uint16), lines[line], 1, permutation, held)
            else:
                _move(record, lines[line], 0, permutation, held)
        for run in range(len(complements) if permutation[0] == 1 else 0):
            start = pointer(record, complements[run, OFFSET], np.uint8)
            _complement(start, complements[run, KIND], complements[run, COUNT])
    return True


@lean_kernel
def _is_permutation(permutation: Array, taken: Any) -> bool:
    k = len(permutation)
    for label in range(k):
        taken[label] = 0
    for label in range(k):
        column = permutation[label]
        if not 0 <= column < k or taken[column]:
            return False
        taken[column] = 1
    return True


@inner_kernel
def _move(numbers: Any, offsets: Array, shift: int, permutation: Array, held: Any) -> None:
    for label in range(len(permutation)):
        held[label] = numbers[offsets[np.uint64(permutation[label])] >> shift]
    for label in range(len(permutation)):
        numbers[offsets[label] >> shift] = held[label]


@lean_kernel
def _complement(start: Any, kind: int, count: int) -> None:
    singles, doubles = pointer(start, 0, np.float32), pointer(start, 0, np.float64)
    for each in range(count):
        if kind == FLOAT32:
            singles[each] = np.float32(1) - singles[each]
        else:
            doubles[each] = 1 - doubles[each]
