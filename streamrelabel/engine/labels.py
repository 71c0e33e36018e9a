"""Compiled loops over a run of labels in raw memory, whatever their type."""

import math
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.compiled import lean_kernel, pointer, scratch

FLOAT32, FLOAT64 = -4, -8


def kind_of(dtype: np.dtype) -> int:
    """Code a type for the kernels: an integer's width, minus a float's, or 0 if they cannot read it.

    Signs do not matter: a negative label read as unsigned is out of range all the same.
    """
    if not dtype.isnative or dtype == np.float16:
        return 0
    return -dtype.itemsize if dtype.kind == "f" else dtype.itemsize


def read_allocations(layout: Layout, labels: Array) -> tuple[Array, Array]:
    """Return labels as int16 (draws, observations) from 0, and a bool (draws,): are they all in range?"""
    raw, kind = _as_bytes(labels)
    allocations, valid = np.empty((len(raw), raw.shape[1] // abs(kind)), np.int16), np.empty(len(raw), bool)
    _read_rows(raw, kind, layout.options.label_base, layout.k, allocations, valid)
    return allocations, valid


def renamed(layout: Layout, labels: Array, permutation: Array) -> Array:
    """Return new labels of the same type and shape, given an int64 permutation (draws, K)."""
    raw, kind = _as_bytes(labels)
    result = np.empty_like(raw)
    _rename_rows(raw, result, kind, layout.options.label_base, permutation)
    dtype = labels.dtype if kind_of(labels.dtype) else np.float64
    return result.view(dtype).reshape(labels.shape).astype(labels.dtype, copy=False)


def _as_bytes(labels: Array) -> tuple[Array, int]:
    """View labels as read-only bytes (draws, width), copying only if the kernels cannot read them."""
    usable = np.require(labels, labels.dtype if kind_of(labels.dtype) else float, "CA")
    raw = usable.reshape(len(labels), math.prod(labels.shape[1:])).view(np.uint8)
    raw.flags.writeable = False
    return raw, kind_of(usable.dtype)


@lean_kernel
def _read_rows(raw: Array, kind: int, base: int, k: int, allocations: Array, valid: Array) -> None:
    for row in range(len(raw)):
        labels, target = pointer(raw[row], 0, np.uint8), pointer(allocations[row], 0, np.int16)
        valid[row] = read_labels(labels, kind, allocations.shape[1], base, k, target)


@lean_kernel
def _rename_rows(raw: Array, result: Array, kind: int, base: int, permutations: Array) -> None:
    for row in range(len(raw)):
        labels, target = pointer(raw[row], 0, np.uint8), pointer(result[row], 0, np.uint8)
        rename_labels(labels, target, kind, raw.shape[1] // abs(kind), base, permutations[row])


@lean_kernel
def read_labels(labels: Any, kind: int, count: int, base: int, k: int, allocations: Any) -> bool:
    """Copy labels from one pointer to int16 from 0 at another. Say whether all are whole and in range."""
    if kind == 1:
        return _read(pointer(labels, 0, np.uint8), count, base, k, allocations)
    if kind == 2:
        return _read(pointer(labels, 0, np.uint16), count, base, k, allocations)
    if kind == 4:
        return _read(pointer(labels, 0, np.uint32), count, base, k, allocations)
    if kind == 8:
        return _read(pointer(labels, 0, np.int64), count, base, k, allocations)
    if kind == FLOAT32:
        return _read(pointer(labels, 0, np.float32), count, base, k, allocations)
    return _read(pointer(labels, 0, np.float64), count, base, k, allocations)


@lean_kernel
def rename_labels(labels: Any, target: Any, kind: int, count: int, base: int, permutation: Array) -> None:
    """Write relabelled labels from one pointer to another. Those out of range are copied as they are."""
    k = len(permutation)
    new = scratch(k, np.int64)
    for label in range(k):
        new[permutation[label]] = base + label
    if kind == 1:
        _rename(pointer(labels, 0, np.uint8), pointer(target, 0, np.uint8), count, base, k, new)
    elif kind == 2:
        _rename(pointer(labels, 0, np.uint16), pointer(target, 0, np.uint16), count, base, k, new)
    elif kind == 4:
        _rename(pointer(labels, 0, np.uint32), pointer(target, 0, np.uint32), count, base, k, new)
    elif kind == 8:
        _rename(pointer(labels, 0, np.int64), pointer(target, 0, np.int64), count, base, k, new)
    elif kind == FLOAT32:
        _rename(pointer(labels, 0, np.float32), pointer(target, 0, np.float32), count, base, k, new)
    else:
        _rename(pointer(labels, 0, np.float64), pointer(target, 0, np.float64), count, base, k, new)


@lean_kernel
def _read(labels: Any, count: int, base: int, k: int, allocations: Any) -> bool:
    first, last, valid = np.int16(base), np.int16(base + k - 1), True  # narrow, so more fit in a register
    for each in range(count):
        label = labels[each]
        whole = np.int16(label) if (label >= first) & (label <= last) else first
        valid &= whole == label
        allocations[each] = whole - first
    return valid


@lean_kernel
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
