"""Compiled loops over labels in raw memory, whatever their type.

The memory is bytes of shape (draws, width). A table of runs says where the labels lie in each row.
"""

import math
from typing import Any

import numpy as np

from streamrelabel.draws import INVALID, Array
from streamrelabel.kernels.compiled import inner_kernel, lean_kernel, pointer, scratch
from streamrelabel.layout.layout import Layout

#: The columns of a table of runs: the first byte, the `kind_of` the numbers, and how many there are.
OFFSET, KIND, COUNT = range(3)
FLOAT32 = -4


def kind_of(dtype: np.dtype) -> int:
    """Code a type for the kernels: an integer's width, minus a float's, or 0 if they cannot read it.

    Signs do not matter: a negative label read as unsigned is out of range all the same.
    """
    if not dtype.isnative or dtype == np.float16:
        return 0
    return -dtype.itemsize if dtype.kind == "f" else dtype.itemsize


def read_allocations(layout: Layout, name: str, labels: Array, flags: Array) -> Array:
    """Return labels as int16 columns, (draws, observations). Flag a draw INVALID if one is out of range."""
    raw, runs = _as_bytes(labels)
    allocations = np.empty((len(raw), runs[0, COUNT]), np.int16)
    span = layout.spans[layout.label_sets[name]]
    read_labels(raw, runs, layout.options.label_base, span.stop - span.start, allocations, flags)
    return allocations + span.start if span.start else allocations


def renamed(layout: Layout, labels: Array, permutation: Array) -> Array:
    """Return new labels of the same type and shape, given an int64 permutation (draws, K)."""
    raw, runs = _as_bytes(labels)
    result = np.empty_like(raw)
    rename_labels(raw, result, runs, layout.options.label_base, np.ascontiguousarray(permutation))
    dtype = labels.dtype if kind_of(labels.dtype) else np.float64
    return result.view(dtype).reshape(labels.shape).astype(labels.dtype, copy=False)


def _as_bytes(labels: Array) -> tuple[Array, Array]:
    """View labels as read-only bytes with their table of runs, copying only if the kernels need it."""
    usable = np.require(labels, labels.dtype if kind_of(labels.dtype) else float, ["C", "A"])
    count = math.prod(labels.shape[1:])
    raw = usable.reshape(len(labels), count).view(np.uint8)
    raw.flags.writeable = False
    return raw, np.array([[0, kind_of(usable.dtype), count]], np.int64)


@lean_kernel
def read_labels(raw: Array, runs: Array, base: int, k: int, allocations: Array, flags: Array) -> bool:
    """Copy the runs end to end into `allocations`, from 0. Say whether all are whole and in range."""
    all_valid = True
    for row in range(len(raw)):
        filled = 0
        for run in range(len(runs)):
            labels, target = pointer(raw[row], runs[run, OFFSET], np.uint8), allocations[row, filled:]
            kind, count = runs[run, KIND], runs[run, COUNT]
            if kind == 1:
                valid = _read(labels, count, base, k, target)
            elif kind == 2:
                valid = _read(pointer(labels, 0, np.uint16), count, base, k, target)
            elif kind == 4:
                valid = _read(pointer(labels, 0, np.uint32), count, base, k, target)
            elif kind == 8:
                valid = _read(pointer(labels, 0, np.int64), count, base, k, target)
            elif kind == FLOAT32:
                valid = _read(pointer(labels, 0, np.float32), count, base, k, target)
            else:
                valid = _read(pointer(labels, 0, np.float64), count, base, k, target)
            flags[row] |= 0 if valid else INVALID
            all_valid &= valid
            filled += count
    return all_valid


@lean_kernel
def rename_labels(raw: Array, result: Array, runs: Array, base: int, permutations: Array) -> None:
    """Write the runs, relabelled, to the same places in `result`. Labels out of range stay as they are."""
    k = permutations.shape[1]
    new = scratch(k, np.int64)
    for row in range(len(raw)):
        for label in range(k):
            new[permutations[row, label]] = base + label
        for run in range(len(runs)):
            at, kind, count = runs[run, OFFSET], runs[run, KIND], runs[run, COUNT]
            old, out = pointer(raw[row], at, np.uint8), pointer(result[row], at, np.uint8)
            if kind == 1:
                _rename(old, out, count, base, k, new)
            elif kind == 2:
                _rename(pointer(old, 0, np.uint16), pointer(out, 0, np.uint16), count, base, k, new)
            elif kind == 4:
                _rename(pointer(old, 0, np.uint32), pointer(out, 0, np.uint32), count, base, k, new)
            elif kind == 8:
                _rename(pointer(old, 0, np.int64), pointer(out, 0, np.int64), count, base, k, new)
            elif kind == FLOAT32:
                _rename(pointer(old, 0, np.float32), pointer(out, 0, np.float32), count, base, k, new)
            else:
                _rename(pointer(old, 0, np.float64), pointer(out, 0, np.float64), count, base, k, new)


@inner_kernel
def _read(labels: Any, count: int, base: int, k: int, allocations: Array) -> bool:
    first, last, valid = np.int16(base), np.int16(base + k - 1), True  # narrow, so more fit in a register
    for each in range(count):
        label = labels[each]
        whole = np.int16(label) if (label >= first) & (label <= last) else first
        valid &= whole == label
        allocations[each] = whole - first
    return valid


@inner_kernel
def _rename(labels: Any, target: Any, count: int, base: int, k: int, new: Any) -> None:
    first, last = np.int16(base), np.int16(base + k - 1)
    if base + k <= 16:
        # The new labels fit in one word, four bits each, and a shift vectorises where a look-up does not.
        word = 0
        for label in range(k):
            word |= new[label] << 4 * (base + label)
        for each in range(count):
            value = labels[each]
            whole = np.int16(value) if (value >= first) & (value <= last) else first
            target[each] = (word >> 4 * whole) & 15 if whole == value else value
        return
    for each in range(count):
        value = labels[each]
        whole = np.int16(value) if (value >= first) & (value <= last) else first
        target[each] = new[whole - base] if whole == value else value
