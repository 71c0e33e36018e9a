"""Which values of a draw are diagnosed: all but the allocations, or a sample where they are too many."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.own_names import OwnNames, subscripted
from streamrelabel.layout.schema import Variable

# With more, the history would hold too few draws for the largest R-hat to pass, even on perfect chains.
MOST_SCALARS = 15_000
SAMPLE_SCALARS = 1000

#: For each variable that `monitor` names, the indices that it names. The empty index is the whole variable.
Named: TypeAlias = dict[str, list[tuple[int, ...]]]
#: The positions that are kept along each axis. A label axis is kept whole, so a permutation stays within it.
Grid: TypeAlias = tuple[Array, ...]


class Family(NamedTuple):
    """Variables that a permutation mixes, which must therefore be cut alike."""

    members: tuple[str, ...]
    shape: tuple[int, ...]  #: of each member
    label_axes: tuple[int, ...] = ()  #: of each member

    def size(self, lengths: tuple[int, ...]) -> int:
        return len(self.members) * math.prod(lengths)


def resolve(
    monitor: tuple[str, ...],
    variables: dict[str, Variable],
    layout: Layout,
    own: OwnNames,
    derived_name: Callable[[str, tuple[int, ...]], str],
) -> Named:
    """Find the variables and single scalars that `monitor` names."""
    named: Named = {}
    derived = {
        spell(name, index): (name, index)
        for spell in ((subscripted, derived_name) if monitor else ())
        for name in variables.keys() - layout.schema.keys()
        for index in np.ndindex(variables[name].shape)
    }
    for wanted in monitor:
        members = [name for group in layout.groups if group.answers_to(wanted) for name in group.members]
        if whole := [wanted] if wanted in variables else members:
            for name in whole:
                named.setdefault(name, []).append(())
        elif found := own.find(wanted) or derived.get(wanted):
            name, shape = found[0], variables[found[0]].shape
            positions = (range(n) if at is None else [at] for at, n in zip(found[1], shape, strict=True))
            named.setdefault(name, []).extend(itertools.product(*positions))
        else:
            raise InputError(f"monitor names {wanted!r}, {own.hint(wanted, variables)}")
    return named


def select(candidates: list[Family], layout: Layout, named: Named) -> tuple[dict[str, Grid], dict[str, int]]:
    """Return the grid of each diagnosed variable, and how many values of each variable found no room."""
    passed_through = set(layout.passed_through)

    def precedence(family: Family) -> tuple[bool, bool, bool, int]:
        size = family.size(family.shape)
        return (
            named.keys().isdisjoint(family.members),
            size > SAMPLE_SCALARS,
            family.members[0] in passed_through,
            size,
        )

    grids, left_out, room = {}, {}, MOST_SCALARS
    for family in sorted(candidates, key=precedence):
        indices = [index for name in family.members for index in named.get(name, [])]
        allocation = family.members[0] in (*layout.labels, layout.options.probabilities)
        if allocation and not indices:
            continue
        singled_out = bool(indices) and all(indices)
        if singled_out and (allocation or family.size(family.shape) > room):
            grid = _grid_through(family, indices)
        else:
            grid = _even_grid(family, room)
        lengths = tuple(map(len, grid))
        if fits := family.size(lengths) <= room:
            room -= family.size(lengths)
            grids.update(dict.fromkeys(family.members, grid))
        elif indices:
            raise InputError(
                f"monitor asks for more of {family.members[0]} than fits in the {MOST_SCALARS:,} scalars "
                "that a run diagnoses: name fewer"
            )
        missing = math.prod(family.shape) - fits * math.prod(lengths)
        if missing and not (allocation and singled_out):
            left_out.update(dict.fromkeys(family.members, missing))
    return grids, left_out


def families(variables: dict[str, Variable], groups: list[Group]) -> list[Family]:
    """Put each variable into one family."""
    found = []
    for group in groups:
        shape = variables[group.members[0]].shape
        in_name = len(group.shape) - len(shape)
        found.append(Family(group.members, shape, tuple(a - in_name for a in group.axes if a >= in_name)))
    grouped = {name for family in found for name in family.members}
    return found + [
        Family((name,), variable.shape) for name, variable in variables.items() if name not in grouped
    ]


def _grid_through(family: Family, indices: list[tuple[int, ...]]) -> Grid:
    """Return the smallest grid that holds these indices."""
    return tuple(
        np.arange(length) if axis in family.label_axes else np.unique([index[axis] for index in indices])
        for axis, length in enumerate(family.shape)
    )


def _even_grid(family: Family, room: int) -> Grid:
    """Return everything if it fits, and otherwise an evenly spaced sample, cut along the longest axes."""
    lengths = list(family.shape)
    allowed = room if family.size(family.shape) <= room else min(room, SAMPLE_SCALARS)
    free = [axis for axis in range(len(lengths)) if axis not in family.label_axes]
    while (size := family.size(tuple(lengths))) > allowed and any(lengths[axis] > 1 for axis in free):
        longest = max(free, key=lengths.__getitem__)
        lengths[longest] = max(lengths[longest] // 2, lengths[longest] * allowed // size)
    pairs = zip(family.shape, lengths, strict=True)
    return tuple(np.arange(kept) * whole // max(kept, 1) for whole, kept in pairs)
