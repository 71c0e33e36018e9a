"""Reading and permuting packed draws where they lie, from tables of byte offsets."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, Array, Choice
from streamrelabel.engine.labels import FLOAT32, FLOAT64, kind_of, read_labels, rename_labels
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import FLAGS_OFFSET
from streamrelabel.methods.base import Batch
from streamrelabel.methods.compiled import lean_kernel, pointer, scratch

# A table has a row for each run of numbers in a record.
_OFFSET, _KIND, _COUNT, _USE = range(4)
_FINITE, _LABELS, _MATCHED_LABELS, _COMPLEMENT = range(4)


def can_compile(layout: Layout) -> bool:
    """Whether the kernels here know this layout's types. Layout's NumPy code serves for the rare rest."""
    schema = layout.schema
    return all(kind_of(schema[name].dtype) for name in layout.labels) and all(
        kind_of(schema[name].dtype) < 0 for name in (*layout.matched_variables, *layout.complements)
    )


def _runs(layout: Layout, uses: Iterable[tuple[str, int]]) -> Array:
    schema = layout.schema
    rows = [(schema.offset(name), kind_of(schema[name].dtype), schema[name].size, use) for name, use in uses]
    return np.array(rows, np.int64).reshape(-1, 4)


def _offsets(layout: Layout, names: Iterable[str]) -> dict[str, Array]:
    """Make a draw whose values are their own byte offsets, for the layout to arrange."""
    schema = layout.schema
    return {
        name: schema.offset(name) + dtype.itemsize * np.arange(schema[name].size).reshape(1, *shape)
        for name, dtype, shape in map(schema.__getitem__, names)
    }


class RecordReader:
    """Fills a batch's features, allocations, logp and flags from records, as `Inputs` would."""

    def __init__(self, layout: Layout) -> None:
        unmatched = [name for name in layout.labels if name not in layout.matched_labels]
        uses = [(name, _FINITE) for name in layout.matched_variables]
        uses += [(name, _MATCHED_LABELS) for name in layout.matched_labels]
        self._runs = _runs(layout, uses + [(name, _LABELS) for name in unmatched])
        # Each feature's offset and kind. A complement shows as one minus its offset, which is negative.
        self._cells = np.empty((2, len(layout.feature_names), layout.k), np.int64)
        if layout.feature_names:
            offsets = _offsets(layout, layout.matched_variables)
            kinds = {
                name: np.full_like(at, kind_of(layout.schema[name].dtype)) for name, at in offsets.items()
            }
            self._cells[0], self._cells[1] = layout.features(offsets)[0], layout.features(kinds)[0, :, :1]
        self._base = layout.options.label_base

    def read(self, records: bytes, batch: Batch) -> int:
        """Return the number of INVALID draws."""
        return _read(
            records,
            self._runs,
            self._cells,
            self._base,
            batch.features,
            batch.allocations,
            batch.logp,
            batch.flags,
        )


class RecordPermuter:
    """Applies choices to draws packed by the layout's schema. Thread-safe."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._compiled = layout, can_compile(layout)
        self._size, self._k, self._base = layout.schema.record_size, layout.k, layout.options.label_base
        uses = [(name, _LABELS) for name in layout.labels] + [
            (name, _COMPLEMENT) for name in layout.complements
        ]
        self._runs = _runs(layout, uses)
        # A row for each line of K values along a component axis: their offsets, then their width.
        lines = [np.empty((0, layout.k + 1), np.int64)]
        for group in layout.groups:
            offsets = group.stack(_offsets(layout, group.members))[0]
            width = layout.schema[group.members[0]].dtype.itemsize
            for axis in group.axes:
                along = np.moveaxis(offsets, axis, -1).reshape(-1, layout.k)
                lines.append(np.column_stack([along, np.full(len(along), width)]))
        self._lines = np.concatenate(lines).astype(np.int32, order="C")

    def permute(self, records: bytes, choice: Choice) -> bytearray:
        """Return the records relabelled, with the choice's flags written in."""
        permutation, flags = _writable(choice.permutation, _INT64), _writable(choice.flags, _UINT8)
        result = bytearray(records)
        if permutation.shape != (len(flags), self._k) or len(result) != len(flags) * self._size:
            raise ValueError(
                f"{len(result)} bytes of records do not fit permutations of shape {permutation.shape}"
            )
        if not self._compiled:
            values, logp, _ = self._layout.schema.unpack(result)
            return bytearray(
                self._layout.schema.pack_many(self._layout.permute(values, permutation), logp, flags)
            )
        if not _permute(result, permutation, flags, self._lines, self._runs, self._base):
            raise ValueError(f"a row is not a permutation of 0 to {self._k - 1}")
        return result


_INT64, _UINT8 = np.dtype(np.int64), np.dtype(np.uint8)


def _writable(array: Array, dtype: np.dtype) -> Array:
    """Give an array the one type that the kernels are compiled for."""
    return array if array.dtype is dtype and array.flags.carray else np.array(array, dtype, order="C")


@lean_kernel
def _number(record: Any, offset: int, kind: int) -> float:
    return (
        pointer(record, offset, np.float64)[0] if kind == FLOAT64 else pointer(record, offset, np.float32)[0]
    )


@lean_kernel
def _read(
    records: bytes, runs: Array, cells: Array, base: int,
    features: Array, allocations: Array, logp: Array, flags: Array,
) -> int:  # fmt: skip
    _, width, k = cells.shape
    invalid = 0
    for row in range(len(flags)):
        record = pointer(records, row * (len(records) // len(flags)), np.uint8)
        logp[row], flags[row] = pointer(record, 0, np.float64)[0], record[FLAGS_OFFSET]
        for feature in range(width):
            for label in range(k):
                offset, kind = cells[0, feature, label], cells[1, feature, label]
                value = _number(record, offset if offset > 0 else 1 - offset, kind)
                features[row, feature, label] = value if offset > 0 else 1 - value
        if not _read_runs(record, runs, base, k, allocations[row]):
            flags[row] |= INVALID
            invalid += 1
    return invalid


@lean_kernel
def _read_runs(record: Any, runs: Array, base: int, k: int, allocations: Array) -> bool:
    """Check one record, and copy out its matched labels."""
    spare, valid, filled = scratch(1, np.int16), True, 0
    for run in range(len(runs)):
        offset, kind, count = runs[run, _OFFSET], runs[run, _KIND], runs[run, _COUNT]
        if runs[run, _USE] == _MATCHED_LABELS:
            target = pointer(allocations, 2 * filled, np.int16)
            valid &= read_labels(pointer(record, offset, np.uint8), kind, count, base, k, target)
            filled += count
            continue
        for each in range(count):
            place = offset + each * abs(kind)
            if runs[run, _USE] == _FINITE:
                valid &= np.isfinite(_number(record, place, kind))
            else:
                valid &= read_labels(pointer(record, place, np.uint8), kind, np.int64(1), base, k, spare)
    return valid


@lean_kernel
def _permute(
    records: bytearray, permutations: Array, flags: Array, lines: Array, runs: Array, base: int
) -> bool:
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
        for run in range(len(runs)):
            start, kind, count = (
                pointer(record, runs[run, _OFFSET], np.uint8),
                runs[run, _KIND],
                runs[run, _COUNT],
            )
            if runs[run, _USE] == _LABELS:
                rename_labels(start, start, kind, count, base, permutation)
            elif permutation[0] == 1:
                _complement(start, kind, count)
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


@lean_kernel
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
