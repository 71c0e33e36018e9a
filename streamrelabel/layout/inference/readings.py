"""The ways in which a term could carry a label: what each does to the draws, and the option that says it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.fit import Fit, categorical_fit, student_fit
from streamrelabel.layout.inference.terms import Term

LETTERS = "klmn"
_CELLS = 512
_MOST_CATEGORIES = 256


class Reading(NamedTuple):
    """How one term changes when labels are exchanged. Label sets are known by their numbers."""

    role: Literal["shared", "components", "labels", "complement"]
    #: For components, each marked axis and its label set.
    axes: tuple[tuple[int, int], ...] = ()
    label_set: int = 0  #: for the other roles
    base: int = 0  #: the first label

    @property
    def label_sets(self) -> set[int]:
        if self.role == "shared":
            return set()
        return {label_set for _, label_set in self.axes} or {self.label_set}

    @property
    def marked(self) -> tuple[int, ...]:
        return tuple(axis for axis, _ in self.axes)

    @property
    def is_common(self) -> bool:
        """Whether the reading only moves or renames values. Any proportion could be read as a complement."""
        return self.role in ("shared", "components", "labels")

    @property
    def is_alignable(self) -> bool:
        """Whether `features_of` can tell what belongs to each component."""
        return len(self.axes) <= 2

    def alone(self) -> "Reading":
        """Return the reading as if its label set were the only one."""
        return self._replace(axes=tuple((axis, 0) for axis in self.marked), label_set=0)

    def options(self, term: Term) -> list[tuple[str, str]]:
        """Return the options that declare this reading, each with its value."""
        if self.role == "shared":
            return []
        if self.role != "components":
            return [(self.role, name) for name in term.members]
        letters = {axis: LETTERS[label_set] for axis, label_set in self.axes}
        inner = range(len(term.marks), len(term.shape) - term.has_levels)
        brackets = f"[{','.join(letters.get(axis, ':') for axis in inner)}]" if inner else ""
        return [("components", name + brackets) for name in term.spelt(self.marked, letters)]


SHARED = Reading("shared")


def readings_of(term: Term, sizes: Sequence[int], usual_base: int) -> list[Reading]:
    """Return every reading that the term's shape and values allow, given each label set's K."""
    choices = [
        [(), *(((axis, number),) for number, k in enumerate(sizes) if axis in term.axes_of_length(k))]
        for axis in range(len(term.shape))
    ]
    axes = (sum(each, ()) for each in itertools.product(*choices))
    readings = [SHARED, *(Reading("components", each) for each in axes if each)]
    if not term.has_levels:
        for number, k in enumerate(sizes):
            readings += _value_readings(term, number, k, usual_base)
    return readings


def _value_readings(term: Term, label_set: int, k: int, usual_base: int) -> Iterator[Reading]:
    if term.is_whole:
        low, high = term.draws.min(), term.draws.max()
        # Labels that reach 0 or K overrule the format's habit.
        if bases := [base for base in (usual_base, 1 - usual_base) if base <= low and high < base + k]:
            yield Reading("labels", label_set=label_set, base=bases[0])
    elif k == 2 and term.is_proportion and not any(map(term.sums_to_one, term.axes_of_length(2))):
        yield Reading("complement", label_set=label_set)


def fit_of(term: Term, reading: Reading, permutations: Sequence[Array]) -> Fit:
    """Return how closely the draws agree once relabelled in this way, by each label set's permutations."""
    draws = _thinned(term.draws, [each.shape[1] for each in permutations])
    is_categorical = term.is_whole and term.draws.max() <= _MOST_CATEGORIES
    least_scale = 1e-6 * float(np.median(abs(draws[draws != 0]))) if draws.any() else 1.0
    relabelled = relabel(draws, reading, permutations)
    return (
        categorical_fit(relabelled) if is_categorical else student_fit(relabelled, max(least_scale, 1e-100))
    )


def relabel(draws: Array, reading: Reading, permutations: Sequence[Array]) -> Array:
    for axis, label_set in reading.axes:
        shape = [-1 if each == axis else 1 for each in range(draws.ndim - 1)]
        draws = np.take_along_axis(draws, permutations[label_set].reshape(len(draws), *shape), axis + 1)
    cells = draws.reshape(len(draws), -1)
    if reading.role == "labels":
        new_label = permutations[reading.label_set].argsort(axis=1) + reading.base
        cells = np.take_along_axis(new_label, cells.astype(int) - reading.base, axis=1).astype(float)
    elif reading.role == "complement":
        cells = np.where(permutations[reading.label_set][:, :1] == 1, 1 - cells, cells)
    return cells.reshape(draws.shape)


def features_of(term: Term, reading: Reading, k: int) -> Array:
    """Return what belongs to each component under a reading with one label set: (draws, features, K)."""
    draws = _thinned(term.draws, [k])
    count = len(draws)
    if reading.role == "labels":
        return (draws.reshape(count, -1, 1) == np.arange(k) + reading.base).astype(float)
    if reading.role == "complement":
        return np.stack([draws, 1 - draws], axis=-1).reshape(count, -1, 2)
    marked = [axis + 1 for axis in reading.marked]
    draws = np.moveaxis(draws, marked, range(-len(marked), 0))
    if len(marked) == 1:
        return draws.reshape(count, -1, k)
    # A component has its diagonal cell, and the sorted values of its row and column, in any labelling.
    square = draws.reshape(count, -1, k, k)
    parts = [np.einsum("tfii->tfi", square), np.sort(square, axis=2), np.sort(square, axis=3).swapaxes(2, 3)]
    return np.concatenate([part.reshape(count, -1, k) for part in parts], axis=1)


def _thinned(draws: Array, sizes: Sequence[int]) -> Array:
    """Keep some of the cells of a large term, along the axes that can carry no label."""
    for axis in np.argsort(draws.shape[1:])[::-1] + 1:
        if draws.shape[axis] not in sizes and (step := draws[0].size // _CELLS) > 1:
            draws = draws.take(np.arange(0, draws.shape[axis], step), axis)
    return draws
