"""The ways in which a term could carry a label: what each does to the draws, and the option that says it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference import names
from streamrelabel.layout.inference.fit import Fit, categorical_fit, student_fit
from streamrelabel.layout.inference.terms import ROUNDING, Term

LETTERS = "klmn"
_CELLS = 512
_MOST_CATEGORIES = 256
#: Each marked axis, with the number of its label set.
Axes: TypeAlias = tuple[tuple[int, int], ...]


class Reading(NamedTuple):
    """How one term changes when labels are exchanged. Label sets are known by their numbers.

    A complement or logits imply one component along the last of `axes`. Without axes they are those of
    two components, and the whole term is one component's.
    """

    role: Literal["shared", "components", "labels", "complement", "logits"]
    axes: Axes = ()
    label_set: int = 0  #: where there are no axes
    base: int = 0  #: the first label; or which component is implied, 0 or -1
    signed: bool = False

    @property
    def label_sets(self) -> set[int]:
        if self.role == "shared":
            return set()
        return {label_set for _, label_set in self.axes} or {self.label_set}

    @property
    def marked(self) -> tuple[int, ...]:
        return tuple(axis for axis, _ in self.axes)

    @property
    def changes_values(self) -> bool:
        return self.role in ("complement", "logits")

    @property
    def is_alignable(self) -> bool:
        """Whether `features_of` can tell what belongs to each component."""
        return not self.changes_values or (self.role == "complement" and not self.axes)

    def alone(self) -> "Reading":
        """Return the reading as if its label set were the only one."""
        return self._replace(axes=tuple((axis, 0) for axis in self.marked), label_set=0)

    def options(self, term: Term) -> list[tuple[str, str]]:
        """Return the options that declare this reading, each with its value."""
        if self.role == "shared":
            return []
        is_vector = self.axes == ((0, 0),) and len(term.shape) == 1 and not term.marks
        if not self.axes or (self.role == "complement" and is_vector):
            return [("signed" if self.signed else self.role, name) for name in term.members]
        letters = {axis: LETTERS[label_set] for axis, label_set in self.axes}
        inner = range(len(term.marks), len(term.shape) - term.has_levels)
        brackets = f"[{','.join(letters.get(axis, ':') for axis in inner)}]" if inner else ""
        names = term.spelt(self.marked, letters)
        return [(self.role, name + brackets) for name in names] + [
            ("signed", n) for n in names if self.signed
        ]


SHARED = Reading("shared")


def readings_of(term: Term, sizes: Sequence[int], usual_base: int) -> list[Reading]:
    """Return every reading that the term's shape and values allow, given each label set's K."""
    readings = [SHARED, *(Reading("components", each) for each in _markings(term, sizes) if each)]
    for number, k in enumerate(sizes):
        if not term.is_whole:
            readings += _implied_readings(term, sizes, number)
        elif not term.has_levels and (term.shape or term.is_named(names.LABELS)):
            # A lone whole number may count the runs, which foretells their labellings as a label does.
            low, high = term.draws.min(), term.draws.max()
            # Labels that reach 0 or K overrule the format's habit.
            bases = [base for base in (usual_base, 1 - usual_base) if base <= low and high < base + k]
            readings += [Reading("labels", label_set=number, base=base) for base in bases[:1]]
    return readings


def _markings(term: Term, sizes: Sequence[int], before: int | None = None) -> list[Axes]:
    """Return each way to mark the axes, or those before one axis. The first marks none."""
    choices: list[list[Axes]] = [
        [(), *(((axis, number),) for number, k in enumerate(sizes) if axis in term.axes_of_length(k))]
        for axis in range(len(term.shape))[:before]
    ]
    return [sum(each, ()) for each in itertools.product(*choices)]


def _implied_readings(term: Term, sizes: Sequence[int], label_set: int) -> Iterator[Reading]:
    k, draws = sizes[label_set], term.draws
    if k == 2 and label_set == 0 and not term.has_levels:
        if term.is_proportion and not any(map(term.sums_to_one, term.axes_of_length(2))):
            yield Reading("complement")
        if draws.min() < 0 < draws.max() and 1 not in term.shape:
            yield Reading("logits")
    for axis, length in enumerate(term.shape[: len(term.shape) - term.has_levels]):
        roles: list[tuple[Literal["complement", "logits"], int]] = []
        if length == k and not term.is_proportion:
            roles = [("logits", at) for at in (0, -1) if not term.sample.take(at, axis + 1).any()]
        elif length == k - 1:
            roles = [("logits", at) for at in term.missing_ends(axis)]
            if k > 2 and term.is_proportion and np.median(draws.sum(axis + 1)) < 1 - ROUNDING:
                roles += [("complement", -1)] * bool(draws.sum(axis + 1).max() < 1 + ROUNDING)
        for earlier, (role, at) in itertools.product(_markings(term, sizes, axis), roles):
            yield Reading(role, (*earlier, (axis, label_set)), base=at)


def fit_of(term: Term, reading: Reading, permutations: Sequence[Array], draws: Array | None = None) -> Fit:
    """Return how closely the term's draws, or these, agree once relabelled by each set's permutations."""
    if draws is None:
        draws = thinned(term.draws, [each.shape[1] for each in permutations])
    relabelled = _relabel(draws, reading, permutations)
    if term.is_whole and term.draws.max() <= _MOST_CATEGORIES:
        return categorical_fit(relabelled)
    return student_fit(relabelled, term.resolution)


def _relabel(draws: Array, reading: Reading, permutations: Sequence[Array]) -> Array:
    if reading.role == "labels":
        new_label = permutations[reading.label_set].argsort(axis=1) + reading.base
        cells = draws.reshape(len(draws), -1).astype(int) - reading.base
        return np.take_along_axis(new_label, cells, axis=1).astype(float)
    if not reading.changes_values:
        return _permuted(draws, reading.axes, permutations)
    if not reading.axes:
        return _relabel(draws[:, None], reading._replace(axes=((0, 0),), base=-1), permutations)
    (axis, label_set), at = reading.axes[-1], reading.base
    if is_left_out := draws.shape[axis + 1] < permutations[label_set].shape[1]:
        rest = (1 - draws.sum(axis + 1, keepdims=True)) * (reading.role == "complement")
        draws = np.concatenate([draws, rest] if at else [rest, draws], axis + 1)
    draws = _permuted(draws, reading.axes, permutations)
    if reading.role == "logits":
        draws = draws - draws.take([at], axis + 1)
    return np.delete(draws, at, axis + 1) if is_left_out else draws


def _permuted(draws: Array, axes: Axes, permutations: Sequence[Array]) -> Array:
    for axis, label_set in axes:
        shape = [-1 if each == axis else 1 for each in range(draws.ndim - 1)]
        draws = np.take_along_axis(draws, permutations[label_set].reshape(len(draws), *shape), axis + 1)
    return draws


def features_of(term: Term, reading: Reading, k: int) -> Array:
    """Return what belongs to each component under a reading with one label set: (draws, features, K)."""
    draws = thinned(term.draws, [k])
    count = len(draws)
    if reading.role == "labels":
        return (draws.reshape(count, -1, 1) == np.arange(k) + reading.base).astype(float)
    if reading.role == "complement":
        return np.stack([draws, 1 - draws], axis=-1).reshape(count, -1, 2)
    marked = [axis + 1 for axis in reading.marked]
    draws = np.moveaxis(draws, marked, range(-len(marked), 0))
    if len(marked) == 1:
        return draws.reshape(count, -1, k)
    # In any labelling, a component has its diagonal cell, and the sorted values of its row and column.
    cube = draws.reshape(count, -1, *[k] * len(marked))
    parts = [np.einsum(cube, [0, 1, *[2] * len(marked)], [0, 1, 2])]
    for axis in range(2, cube.ndim):
        parts.append(np.sort(np.moveaxis(cube, axis, -1).reshape(*cube.shape[:2], -1, k), axis=2))
    return np.concatenate([part.reshape(count, -1, k) for part in parts], axis=1)


def thinned(draws: Array, sizes: Sequence[int]) -> Array:
    """Keep some of the cells of a large term, along the axes that can carry no label."""
    for axis in np.argsort(draws.shape[1:])[::-1] + 1:
        could_carry = draws.shape[axis] in sizes or draws.shape[axis] + 1 in sizes
        if not could_carry and (step := draws[0].size // _CELLS) > 1:
            draws = draws.take(np.arange(0, draws.shape[axis], step), axis)
    return draws
