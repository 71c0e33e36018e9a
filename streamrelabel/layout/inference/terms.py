"""A sample's variables as terms: arrays, and families of names such as ``p1``, ``p2`` stacked into one."""

import itertools
import math
import re
import string
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.inference import names
from streamrelabel.layout.inference.serials import serial_families

ROUNDING = 0.005  # files may keep as few as three decimals
_LARGEST = 1e60  # whose squares and products are still finite
#: The fixed pieces of a family's names, or the marks that go between them in one name.
Texts: TypeAlias = tuple[str, ...]


@dataclass(eq=False)
class Term:
    """A variable, or a family whose leading axes run over the marks in its members' names.

    ``b_mu1_x1`` to ``b_mu2_x3`` have the pieces ("b_mu", "_x", "") and the shape (2, 3).
    """

    pieces: Texts
    sample: Array  #: float64 (draws, *shape)
    members: Texts
    marks: tuple[Texts, ...] = ()  #: for each axis in the names, what stands there
    dims: tuple[str | None, ...] = ()  #: for each axis, the user's name for it, if known
    #: The last axis runs over text in brackets, as in brms's ``r_site__mu1[A,Intercept]``.
    has_levels: bool = False
    is_listed: bool = (
        False  #: other names differ from its members' only in a number, so `{k}` would take them in
    )
    is_constant: bool = False  #: it stays fixed while other variables move, as data do

    @property
    def name(self) -> str:
        return self.spelt(range(len(self.marks)))[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sample.shape[1:]

    @cached_property
    def draws(self) -> Array:
        return with_gaps_filled(self.sample)

    @cached_property
    def is_whole(self) -> bool:
        """Whole numbers, none negative."""
        return bool(self.draws.min() >= 0 and (self.draws % 1 == 0).all())

    @cached_property
    def is_proportion(self) -> bool:
        return bool(self.draws.min() >= 0 and self.draws.max() <= 1) and not self.is_whole

    @cached_property
    def resolution(self) -> float:
        """A difference too small to matter."""
        sizes = abs(self.draws[self.draws != 0])
        return max(1e-6 * float(np.median(sizes[:: sizes.size // 999 + 1])), 1e-100) if sizes.size else 1.0

    @property
    def is_weights(self) -> bool:
        return len(self.shape) == 1 and self.sums_to_one(0)

    @property
    def is_stochastic_matrix(self) -> bool:
        is_square = len(self.shape) == 2 and self.shape[0] == self.shape[1]
        return is_square and (self.sums_to_one(1) or self.sums_to_one(0))

    @property
    def is_allocations(self) -> bool:
        return bool(self.shape) and self.is_whole and self.is_named(names.LABELS)

    def is_named(self, kind: re.Pattern[str]) -> bool:
        return bool(kind.fullmatch("".join(self.pieces).strip("_.")))

    def answers_to(self, wanted: Collection[str]) -> bool:
        """Whether any of these names is this term's: its own, a member's, or the stem of a family."""
        stem = "".join(self.pieces)
        return not {self.name, stem, stem.strip("_."), *self.members}.isdisjoint(wanted)

    def sums_to_one(self, axis: int) -> bool:
        sums = self.draws.sum(axis + 1)
        return self.is_proportion and bool(((abs(sums - 1) < ROUNDING) | (sums == 0)).all())

    def is_padded(self, axis: int) -> bool:
        """Whether values are missing along an axis, and only as whole components, and never all of them."""
        missing = np.moveaxis(np.isnan(self.sample), axis + 1, 1).reshape(
            len(self.sample), self.shape[axis], -1
        )
        absent = np.asarray(missing.all(axis=2))
        return bool(absent.any() and (absent == missing.any(axis=2)).all() and not absent.all(axis=1).any())

    def is_covariance(self, first: int, second: int) -> bool:
        """Symmetric in two axes, or triangular as a Cholesky factor is."""
        matrices = np.moveaxis(self.draws, (first + 1, second + 1), (-2, -1))
        return np.allclose(matrices, matrices.swapaxes(-1, -2)) or not np.triu(matrices, 1).any()

    def axes_of_length(self, length: int) -> list[int]:
        """Return the axes of this length that a pattern can mark."""
        shape = self.shape[: len(self.shape) - self.has_levels]
        return [axis for axis, each in enumerate(shape) if each == length and self.missing_ends(axis) != (0,)]

    def missing_ends(self, axis: int) -> tuple[int, ...]:
        """Return where an axis could lack a baseline class: 0 for first, -1 for last."""
        if axis >= len(self.marks):
            return (0, -1)
        if not _are_numbered(self.marks[axis]):
            return ()
        return (0,) if int(self.marks[axis][0]) == 2 else (-1,) if self.is_brms_logit(axis) else (0, -1)

    def is_brms_logit(self, axis: int) -> bool:
        return axis == 0 and bool(self.marks and names.BEFORE_A_BRMS_LOGIT.fullmatch(self.pieces[0]))

    def spelt(self, marked: Sequence[int], letters: Mapping[int, str] | None = None) -> list[str]:
        """Return the names in the patterns that mark these axes: one for each value of an unmarked mark."""
        slots = [
            (_braces(marks, (letters or {}).get(axis, "k"), self.is_listed),) if axis in marked else marks
            for axis, marks in enumerate(self.marks)
        ]
        return [_joined(self.pieces, marks) for marks in itertools.product(*slots)]


def with_gaps_filled(values: Array) -> Array:
    """Put a value below all others, or a weight of 0, in place of any that is missing."""
    known, values = np.isfinite(values), values.clip(-_LARGEST, _LARGEST)
    if known.all():
        return values
    low, high = values[known].min(), values[known].max()
    return np.where(known, values, 0 if 0 <= low < high <= 1 else 2 * low - high)


def terms_of(sample: Values, dims: Mapping[str, Sequence[str]]) -> list[Term]:
    """Return the variables that have finite values, in order, each family in its first member's place."""
    arrays, levels = _with_levels_stacked(sample)
    families: dict[Texts, dict[Texts, str]] = defaultdict(dict)
    for name in arrays:
        for pieces, marks in _splits(name):
            families[pieces][marks] = name
    found: dict[str, Term] = {}
    for pieces, listed in serial_families(arrays):
        named = tuple(_joined(pieces, (mark,)) for mark in listed)
        is_free = all(name in arrays and name not in found and name not in levels for name in named)
        if is_free and len({(arrays[name].shape, arrays[name].dtype) for name in named}) == 1:
            stacked = np.stack([arrays[name] for name in named], axis=1).astype(float)
            is_listed = len(families.get(pieces, ())) > len(named)
            found.update(dict.fromkeys(named, Term(pieces, stacked, named, (listed,), is_listed=is_listed)))
    for pieces, members in sorted(families.items(), key=lambda family: _precedence(*family), reverse=True):
        alike = {(arrays[name].shape, arrays[name].dtype, levels.get(name)) for name in members.values()}
        is_free = found.keys().isdisjoint(members.values())
        if is_free and len(alike) == 1 and (term := _family(pieces, members, arrays)):
            found.update(dict.fromkeys(term.members, term))
            term.has_levels = term.members[0] in levels
    terms = [
        found.get(name) or Term((name,), array.astype(float), (name,))
        for name, array in arrays.items()
        if name in found or name not in levels
    ]
    for term in terms:
        own = [
            None if names.UNNAMED_DIMENSION.fullmatch(dim) else dim for dim in dims.get(term.members[0], ())
        ]
        term.dims = (*[None] * (len(term.shape) - len(own)), *own)
    terms = [term for term in dict.fromkeys(terms) if np.isfinite(term.sample).any()]
    fixed = [term for term in terms if (term.draws == term.draws[0]).all()]
    for term in fixed if len(fixed) < len(terms) else ():
        term.is_constant = True
    return terms


def _precedence(pieces: Texts, members: Mapping[Texts, str]) -> tuple[bool, int]:
    return bool(names.BEFORE_A_BRMS_LOGIT.fullmatch(pieces[0])), len(members)


def _with_levels_stacked(sample: Values) -> tuple[dict[str, Array], dict[str, Texts]]:
    """Stack scalars such as ``r_site__mu1[A,Intercept]`` into a vector. Return the levels of each too."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name, array in sample.items():
        stem = name.partition("[")[0]
        groups[stem if array.ndim == 1 and name.endswith("]") and stem not in sample else name].append(name)
    arrays, levels = {}, {}
    for stem, members in groups.items():
        if members == [stem] or (len(members) == 1 and "," not in members[0]):
            arrays[members[0]] = sample[members[0]]
        else:
            arrays[stem] = np.stack([sample[name] for name in sorted(members)], axis=1)
            levels[stem] = tuple(name.removeprefix(stem) for name in sorted(members))
    return arrays, levels


def _splits(name: str) -> Iterator[tuple[Texts, Texts]]:
    """Yield each way to read marks in a name: ``sigma2_1``, ``a_1_2``, ``p12``, ``mu_a``."""
    if "[" in name:
        return
    numbers = [number.span() for number in re.finditer("[0-9]+", name)]
    choices: list[Sequence[tuple[int, int]]] = [[span] for span in numbers]
    choices += itertools.combinations(numbers, 2)
    choices += [[(start, start + 1), (start + 1, end)] for start, end in numbers if end - start == 2]
    choices += [[letter.span()] for letter in re.finditer("(?<=[_.])[a-zA-Z]$", name)]
    for spans in choices:
        edges = [0, *itertools.chain(*spans), len(name)]
        parts = tuple(name[start:end] for start, end in itertools.pairwise(edges))
        yield parts[::2], parts[1::2]


def _family(pieces: Texts, members: Mapping[Texts, str], arrays: Values) -> Term | None:
    marks = tuple(
        tuple(sorted(set(column), key=lambda mark: (len(mark), mark)))
        for column in zip(*members, strict=True)
    )
    # Of two classes, brms has logits for only one.
    is_logit = names.BEFORE_A_BRMS_LOGIT.fullmatch(pieces[0]) and _are_numbered(marks[0])
    if len(members) != math.prod(map(len, marks)) or not all(map(_could_be_labels, marks[bool(is_logit) :])):
        return None
    ordered = tuple(members[key] for key in itertools.product(*marks))
    stacked = np.stack([arrays[name] for name in ordered], axis=1).astype(float)
    return Term(pieces, stacked.reshape(len(stacked), *map(len, marks), *stacked.shape[2:]), ordered, marks)


def _could_be_labels(marks: Texts) -> bool:
    """Whether the marks count from 0, 1 or 2, or are a, b, ... or a diagonal: 11, 22, ..."""
    diagonal = [2 * digit for digit in string.digits]
    series = (string.ascii_lowercase, string.ascii_uppercase, diagonal, diagonal[1:])
    return len(marks) > 1 and (_are_numbered(marks) or any(marks == tuple(s[: len(marks)]) for s in series))


def _are_numbered(marks: Texts) -> bool:
    numbers = [int(mark) for mark in marks if mark.isdigit()]
    return any(numbers == list(range(first, first + len(marks))) for first in (0, 1, 2))


def _braces(marks: Texts, letter: str, is_listed: bool) -> str:
    return "{" + (",".join(marks) if is_listed or not _are_numbered(marks) else letter) + "}"


def _joined(pieces: Texts, marks: Texts) -> str:
    return "".join(piece + mark for piece, mark in zip(pieces, (*marks, ""), strict=True))
