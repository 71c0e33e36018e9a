"""A model's symmetry, and how one choice of it acts on a draw.

A choice rotates the signed variables, then permutes each label set, then changes signs. What a run does not
declare is left out. `Choice.permutation` is the set k's, and `Choice.transform` holds the rest end to end.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from streamrelabel.draws import FLAGGED, ROTATION, SIGN, Array, Choice, Values, permutation_part
from streamrelabel.errors import InputError
from streamrelabel.layout.declarations import declare
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options

# About this many labels or components are looked up at a time, as NumPy needs eight bytes to index each.
_INDICES_AT_ONCE = 2**15
# Up to this K, comparing one-byte labels with each value in turn is quicker than a table.
_MOST_COMPARED = 4


class Symmetry:
    """Every array that goes in or comes out has a leading draw axis."""

    def __init__(self, schema: Schema, options: Options) -> None:
        self.schema, self.options = schema, options
        self.components, self.probabilities, self.complements, self.sets = declare(schema, options)
        self.groups = [*self.components, *([self.probabilities] if self.probabilities else [])]
        self.k, self.labels = self.sets[FIRST], options.labels
        #: The letter of each variable of labels.
        self.label_sets = dict.fromkeys(self.labels, FIRST) | dict(options.label_sets)
        self._parts: dict[str, tuple[int, ...]] = {
            permutation_part(letter): (size,) for letter, size in self.sets.items() if letter != FIRST
        }
        self._parts |= {SIGN: (self.k,)} if options.signed else {}
        self._parts |= {ROTATION: (self.k, self.k)} if options.rotate else {}
        self.transform_size = sum(map(math.prod, self._parts.values()))
        #: Whether one permutation of the stored values says it all.
        self.is_plain = not (self._parts or any(group.implied for group in self.groups))

    def identity(self, count: int) -> Choice:
        """Return the choice that leaves `count` draws as they are."""
        parts: dict[str, Array] = {
            permutation_part(letter): np.arange(size) for letter, size in self.sets.items()
        }
        parts |= {SIGN: np.ones(self.k), ROTATION: np.eye(self.k if self.options.rotate else 0)}
        transform = self.transform_of({name: part[None] for name, part in parts.items()})
        return Choice(
            np.tile(np.arange(self.k), (count, 1)),
            np.zeros(count, np.float32),
            np.zeros(count, np.uint8),
            None if transform is None else transform.repeat(count, axis=0),
        )

    def parts(self, choice: Choice) -> dict[str, Array]:
        """Return the choice's transform by name: ``permutation_l``, ``sign`` and ``rotation``."""
        parts, start = {}, 0
        for name, shape in self._parts.items():
            assert choice.transform is not None
            part = choice.transform[:, start : (start := start + math.prod(shape))].reshape(-1, *shape)
            parts[name] = part.astype(float if name == ROTATION else np.int8 if name == SIGN else np.int64)
        return parts

    def transform_of(self, parts: Mapping[str, Array]) -> Array | None:
        """Undo `parts`."""
        flat = [parts[name].reshape(-1, math.prod(shape)) for name, shape in self._parts.items()]
        return np.concatenate(flat, axis=1, dtype=float) if flat else None

    def permutations(self, choice: Choice) -> dict[str, Array]:
        """Return each label set's permutations (draws, K), by its letter."""
        if len(self.sets) == 1:
            return {FIRST: choice.permutation}
        parts = {permutation_part(FIRST): choice.permutation} | self.parts(choice)
        return {letter: parts[permutation_part(letter)] for letter in self.sets}

    def renumber(self, choice: Choice, order: Array, letter: str = FIRST) -> Choice:
        """Return the choice under which label j is the old label ``order[j]``. Flagged draws stay as sent."""
        parts = {permutation_part(FIRST): choice.permutation} | self.parts(choice)
        flagged = choice.flags[:, None] & FLAGGED != 0
        for name in {permutation_part(letter), *([SIGN] if letter == FIRST else [])} & parts.keys():
            parts[name] = np.where(flagged, parts[name], parts[name][:, order])
        return choice._replace(permutation=parts[permutation_part(FIRST)], transform=self.transform_of(parts))

    def apply(self, values: Values, choice: Choice, *, labels: bool = True) -> dict[str, Array]:
        """Return the relabelled draws. Without `labels`, return only the other variables that change."""
        parts, permutations = self.parts(choice), self.permutations(choice)
        rotated = self.rotate(values, parts[ROTATION]) if ROTATION in parts else values
        moved = self._move(rotated, permutations, parts.get(SIGN))
        return {**values, **moved, **self._rename(values, permutations)} if labels else moved

    def apply_to_records(self, records: bytes, choice: Choice) -> bytearray:
        """`apply` for draws that are packed by the schema. The choice's flags are written in."""
        values, _, flags = self.schema.unpack(relabelled := bytearray(records))
        flags[:] = choice.flags
        for name, array in self.apply(values, choice, labels=False).items():
            values[name][...] = array
        self._rename(values, self.permutations(choice), in_place=True)
        return relabelled

    def undo(self, relabelled: Values, choice: Choice) -> dict[str, Array]:
        """Return the raw draws: exactly for permutations and signs, and otherwise but for rounding."""
        parts = self.parts(choice)
        inverses = {letter: each.argsort(axis=1) for letter, each in self.permutations(choice).items()}
        signs = np.take_along_axis(parts[SIGN], inverses[FIRST], 1) if SIGN in parts else None
        values = {
            **relabelled,
            **self._move(relabelled, inverses, signs),
            **self._rename(relabelled, inverses),
        }
        return self.rotate(values, parts[ROTATION].mT if ROTATION in parts else None)

    def permute(self, values: Values, permutation: Array) -> dict[str, Array]:
        """`apply` for a run with one label set and no signs: ``relabelled[j] == raw[permutation[j]]``."""
        permutations = {FIRST: permutation}
        return {**values, **self._move(values, permutations, None), **self._rename(values, permutations)}

    def rotate(
        self, values: Values, rotation: Array | None, groups: Iterable[Group] = ()
    ) -> dict[str, Array]:
        """Multiply each k axis of the signed variables, or of some `groups`, by `rotation` (draws, K, K)."""
        rotated = dict(values)
        if rotation is None:
            return rotated
        turned = (rotation != np.eye(self.k)).any(axis=(1, 2))  # the identity would spread a NaN
        for group in [each for each in groups or self.groups if each.signed]:
            array = np.array(group.stack(values), float)
            for axis, letter in zip(group.axes, group.letters, strict=True):
                if letter == FIRST:
                    lines = np.moveaxis(array, axis + 1, -1)
                    matrices = rotation[turned].reshape(-1, *[1] * (lines.ndim - 2), self.k, self.k)
                    lines[turned] = (lines[turned][..., None] * matrices).sum(axis=-2)
            rotated |= group.unstack(array, values)
        return rotated

    def label_range(self, name: str) -> str:
        """Say what a label may be, for messages."""
        first, last = self._label_limits(name)
        return f"whole numbers from {first} to {last}"

    def valid_labels(self, labels: Array, name: str | None = None) -> Array | None:
        """Mark the labels that are whole and in range, or return None if all of them are."""
        first, last = self._label_limits(name)
        if not labels.size or (labels.dtype.kind != "f" and first <= labels.min() and labels.max() <= last):
            return None
        valid = (labels >= first) & (labels <= last) & (labels == np.floor(labels))
        return None if valid.all() else valid

    def check_label_type(self, name: str, dtype: np.dtype) -> None:
        """Refuse a type that would overflow when a label is renamed."""
        last = self._label_limits(name)[1]
        if dtype.kind != "f" and last > (1 if dtype.kind == "b" else np.iinfo(dtype).max):
            raise InputError(f"labels {name} are {dtype}, which cannot hold {last}: send a wider type")

    def _label_limits(self, name: str | None) -> tuple[int, int]:
        base = self.options.label_base
        return base, base + self.sets[self.label_sets.get(name or "", FIRST)] - 1

    def _move(
        self, values: Values, permutations: Mapping[str, Array], signs: Array | None
    ) -> dict[str, Array]:
        moved: dict[str, Array] = {}
        for group in self.groups:
            array = group.stack(values)
            for axis, letter in zip(group.axes, group.letters, strict=True):
                array = _permuted(array, permutations[letter], axis + 1)
                if signs is not None and group.signed and letter == FIRST:
                    array = array * _along(signs, axis + 1, array.ndim)
            moved |= group.unstack(array, values)
        for name in self.complements:
            weight = values[name]
            swapped = (permutations[FIRST][:, 0] == 1).reshape(-1, *[1] * (weight.ndim - 1))
            moved[name] = np.where(swapped, ~weight if weight.dtype == bool else 1 - weight, weight)
        return moved

    def _rename(
        self, values: Values, permutations: Mapping[str, Array], *, in_place: bool = False
    ) -> dict[str, Array]:
        renamed = {}
        for name, letter in self.label_sets.items():
            labels = values[name]
            renamed[name] = result = labels if in_place else np.empty(labels.shape, labels.dtype)
            new_labels = (permutations[letter].argsort(axis=1) + self.options.label_base).astype(labels.dtype)
            step = max(1, _INDICES_AT_ONCE // max(self.schema[name].size, 1))
            for start in range(0, len(labels), step):
                rows = slice(start, start + step)
                result[rows] = self._look_up(name, labels[rows], new_labels[rows])
        return renamed

    def _look_up(self, name: str, labels: Array, new_labels: Array) -> Array:
        """Replace labels (draws, ...) by their `new_labels` (draws, K). One out of range stays as it is."""
        base = self.options.label_base
        if len(labels) == 1 and labels.itemsize == 1:  # bytes need no index, which more than halves the time
            if new_labels.size <= _MOST_COMPARED:
                return _exchanged(labels.view(np.uint8), new_labels.tobytes(), base).view(labels.dtype)
            table = bytearray(range(256))
            table[base : base + new_labels.size] = new_labels.tobytes()
            return np.frombuffer(bytearray(labels.data).translate(table), labels.dtype).reshape(labels.shape)
        valid = self.valid_labels(labels, name)
        usable = labels if valid is None else np.where(valid, labels, base)
        starts = np.arange(-base, new_labels.size - base, new_labels.shape[1])
        places = np.add(usable, starts.reshape(-1, *[1] * (labels.ndim - 1)), dtype=np.intp, casting="unsafe")
        found = new_labels.take(places, mode="clip")
        return found if valid is None else np.where(valid, found, labels)


def _exchanged(labels: Array, new_labels: bytes, base: int) -> Array:
    """Replace each label ``base + j`` of a uint8 array by ``new_labels[j]``."""
    result = labels
    for old, new in enumerate(new_labels, base):
        if old != new:
            result = result ^ (labels == old).view(np.uint8) * np.uint8(old ^ new)
    return result


def _permuted(array: Array, permutation: Array, axis: int) -> Array:
    """Return a copy of `array` (draws, ...) with each draw's permutation (draws, K) applied along an axis."""
    if len(array) == 1:
        return array.take(permutation[0], axis)
    if axis > 1:
        return np.take_along_axis(array, _along(permutation, axis, array.ndim), axis)
    # Whole components are copied at once, which is several times quicker than `take_along_axis`.
    result, (count, k) = np.empty(array.shape, array.dtype), permutation.shape
    step = max(1, _INDICES_AT_ONCE // k)
    starts = np.arange(0, min(count, step) * k, k).repeat(k).reshape(-1, k)
    for first in range(0, count, step):
        rows = slice(first, first + step)
        places = permutation[rows] + starts[: count - first]
        array[rows].reshape(places.size, *array.shape[2:]).take(places, 0, result[rows], "clip")
    return result


def _along(table: Array, axis: int, dimensions: int) -> Array:
    """Reshape a table (draws, K) to broadcast against an array whose components lie along an axis."""
    return table.reshape(len(table), *[1] * (axis - 1), table.shape[1], *[1] * (dimensions - axis - 1))
