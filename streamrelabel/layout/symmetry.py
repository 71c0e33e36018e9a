"""A model's symmetry, and how one choice of it acts on a draw.

A choice takes the `steps` that put a draw in standard form, then permutes each label set, then changes signs,
and last recomputes what depends on those. What a run does not declare is left out. `Choice.permutation` is
the set k's, and `Choice.transform` holds the rest end to end.
"""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import FLAGGED, REPLACED, SIGN, TURNS, Array, Choice, Values, permutation_part
from streamrelabel.errors import InputError
from streamrelabel.layout.declarations import declare
from streamrelabel.layout.origin import Origin
from streamrelabel.layout.padding import Padding
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.recomputing import Recomputing
from streamrelabel.layout.rotation import Rotation
from streamrelabel.layout.scale import Scale
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step, along
from streamrelabel.layout.supplied import Supplied
from streamrelabel.layout.turns import Turns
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
        #: How many groups of variables each have a sign of their own.
        self.sign_groups = len(options.sign_groups) or int(bool(options.signed))
        groups, k = self.components, self.k
        self.padding = Padding(schema, groups, options.padded_by, k) if options.padded_by else None
        self.angles = Turns(schema, groups, options.angles) if options.angles else None
        self.recomputing = Recomputing(schema, options.recomputed, k) if options.recomputed else None
        self.supplied = Supplied(schema, options.supplied) if options.supplied else None
        steps = [
            self.padding,
            Origin(schema, groups, options.centred) if options.centred else None,
            Scale(schema, groups, options.scaled, k) if options.scaled else None,
            Rotation(groups, options.signed, k) if options.rotate else None,
            self.angles,
            self.supplied,
        ]
        #: What comes before the permutation, in order.
        self.steps: list[Step] = [step for step in steps if step]
        # Stores depend on the order of the parts.
        self._identity: dict[str, Array] = {
            permutation_part(letter): np.arange(size) for letter, size in self.sets.items() if letter != FIRST
        }
        if options.signed:
            self._identity[SIGN] = np.ones((self.sign_groups, k) if options.sign_groups else k, np.int8)
        for step in filter(None, [*self.steps, self.recomputing]):
            self._identity |= step.identity
        self.transform_size = sum(part.size for part in self._identity.values())
        #: Whether one permutation of the stored values says it all.
        self.is_plain = not (self._identity or any(group.implied for group in self.groups))

    def identity(self, count: int) -> Choice:
        """Return the choice that leaves `count` draws as they are."""
        transform = self.transform_of({name: part[None] for name, part in self._identity.items()})
        return Choice(
            np.tile(np.arange(self.k), (count, 1)),
            np.zeros(count, np.float32),
            np.zeros(count, np.uint8),
            None if transform is None else transform.repeat(count, axis=0),
        )

    def parts(self, choice: Choice) -> dict[str, Array]:
        """Return the choice's transform by name, such as ``permutation_l``, ``sign`` and ``rotation``."""
        parts, start = {}, 0
        for name, identity in self._identity.items():
            assert choice.transform is not None
            part = choice.transform[:, start : (start := start + identity.size)]
            parts[name] = part.reshape(len(part), *identity.shape).astype(identity.dtype)
        return parts

    def transform_of(self, parts: Mapping[str, Array]) -> Array | None:
        """Undo `parts`."""
        flat = [parts[name].reshape(len(parts[name]), each.size) for name, each in self._identity.items()]
        return np.concatenate(flat, axis=1, dtype=float) if flat else None

    def standardise(self, values: Values) -> tuple[Values, dict[str, Array]]:
        """Return raw draws in standard form, ready to be compared, and the parts that say how."""
        parts = self.recomputing.find(values) if self.recomputing else {}
        for step in self.steps:
            if found := step.find(values):
                values, parts = {**values, **step.apply(values, found)}, parts | found
        return values, parts

    def choice_of(self, choice: Choice, parts: Mapping[str, Array]) -> Choice:
        """Give a choice these parts, and the identity for any other. Flagged draws stay as sent."""
        flagged, whole = choice.flags & FLAGGED != 0, {}
        for name, identity in self._identity.items():
            is_kept = (flagged & (name != REPLACED)).reshape(-1, *[1] * identity.ndim)
            whole[name] = np.where(is_kept, identity, parts.get(name, identity))
        return choice._replace(transform=self.transform_of(whole))

    def permutations(self, choice: Choice) -> dict[str, Array]:
        """Return each label set's permutations (draws, K), by its letter."""
        if len(self.sets) == 1:
            return {FIRST: choice.permutation}
        parts = {permutation_part(FIRST): choice.permutation} | self.parts(choice)
        return {letter: parts[permutation_part(letter)] for letter in self.sets}

    def renumber(self, choice: Choice, order: Array, letter: str = FIRST) -> Choice:
        """Return the choice under which label j is the old label ``order[j]``. Flagged draws stay as sent."""
        parts = {permutation_part(FIRST): choice.permutation} | self.parts(choice)
        flagged = choice.flags & FLAGGED != 0
        for name in {permutation_part(letter), *([SIGN] if letter == FIRST else [])} & parts.keys():
            is_kept = flagged.reshape(-1, *[1] * (parts[name].ndim - 1))
            parts[name] = np.where(is_kept, parts[name], parts[name][..., order])
        return choice._replace(permutation=parts[permutation_part(FIRST)], transform=self.transform_of(parts))

    def apply(self, values: Values, choice: Choice, *, labels: bool = True) -> dict[str, Array]:
        """Return the relabelled draws. Without `labels`, return only the other variables that change."""
        parts, permutations = self.parts(choice), self.permutations(choice)
        moved: dict[str, Array] = {}
        for step in self.steps:
            moved |= step.apply({**values, **moved}, parts)
        moved |= self._move({**values, **moved} if moved else values, permutations, parts.get(SIGN))
        if self.recomputing:
            moved |= self.recomputing.recompute({**values, **moved}, values, choice.permutation)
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
        """Return the raw draws: exactly, but for the rounding of a shift, a scale or a rotation."""
        parts = self.parts(choice)
        inverses = {letter: each.argsort(axis=1) for letter, each in self.permutations(choice).items()}
        if (signs := parts.get(SIGN)) is not None:
            signs = np.take_along_axis(signs, along(inverses[FIRST], signs.ndim - 1, signs.ndim), -1)
        values = {
            **relabelled,
            **self._move(relabelled, inverses, signs),
            **self._rename(relabelled, inverses),
        }
        for step in filter(None, [self.recomputing, *reversed(self.steps)]):
            values |= step.undo(values, parts)
        return values

    def labelled_angles(self, values: Values, choice: Choice) -> Array:
        """Return the angles of raw draws under their new labels: in turns, shape (draws, values)."""
        assert self.angles
        parts = self.parts(choice)
        if self.padding:
            values = {**values, **self.padding.apply(values, parts)}
        return self.angles.in_turns(self._move_angles(values, self.permutations(choice)))

    def with_turns(self, choice: Choice, turns: Array) -> Choice:
        """Return the choice that adds the nearest whole `turns` to `labelled_angles`, or none for a NaN."""
        assert self.angles
        inverses = {letter: each.argsort(axis=1) for letter, each in self.permutations(choice).items()}
        columns, whole = self.angles.columns, np.nan_to_num(np.rint(turns)) + 0  # which leaves no -0
        sent = columns.join(self._move_angles(columns.split(whole), inverses))
        return self.choice_of(choice, self.parts(choice) | {TURNS: sent})

    def permute(self, values: Values, permutation: Array) -> dict[str, Array]:
        """`apply` for a run with one label set and no signs: ``relabelled[j] == raw[permutation[j]]``."""
        permutations = {FIRST: permutation}
        return {**values, **self._move(values, permutations, None), **self._rename(values, permutations)}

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
                    array = array * along(_product(signs, group.signed), axis + 1, array.ndim)
            moved |= group.unstack(array, values)
        for name in self.complements:
            weight = values[name]
            swapped = (permutations[FIRST][:, 0] == 1).reshape(-1, *[1] * (weight.ndim - 1))
            moved[name] = np.where(swapped, ~weight if weight.dtype == bool else 1 - weight, weight)
        return moved

    def _move_angles(self, values: Values, permutations: Mapping[str, Array]) -> dict[str, Array]:
        moved = dict(values)
        for group in self.groups:
            if self.angles and group.members[0] in self.angles.periods:
                array = _permuted(group.stack(values), permutations[group.letters[0]], group.axes[0] + 1)
                moved |= group.unstack(array, values)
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


def _product(signs: Array, groups: int) -> Array:
    """Return the signs (draws, K) of a variable, given the bits of the groups that it is in."""
    if signs.ndim == 2:
        return signs
    product: Array = signs[:, groups >> np.arange(signs.shape[1]) & 1 == 1].prod(axis=1, dtype=np.int8)
    return product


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
        return np.take_along_axis(array, along(permutation, axis, array.ndim), axis)
    # Whole components are copied at once, which is several times quicker than `take_along_axis`.
    result, (count, k) = np.empty(array.shape, array.dtype), permutation.shape
    step = max(1, _INDICES_AT_ONCE // k)
    starts = np.arange(0, min(count, step) * k, k).repeat(k).reshape(-1, k)
    for first in range(0, count, step):
        rows = slice(first, first + step)
        places = permutation[rows] + starts[: count - first]
        array[rows].reshape(places.size, *array.shape[2:]).take(places, 0, result[rows], "clip")
    return result
