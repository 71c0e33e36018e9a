"""The search for a model's label sets: the permutations that leave every observation's likelihood alone."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel import limits
from streamrelabel.asking.density import agree, join
from streamrelabel.asking.readings import Reading, moved
from streamrelabel.asking.release import Measure, Way, keeps, minimal, release
from streamrelabel.asking.space import Space
from streamrelabel.asking.units import Unit, arrangements, families
from streamrelabel.draws import Array, Values

#: Labels that can be exchanged with each other. A label that is in no group stays where it is.
Groups = list[list[int]]


class LabelSet(NamedTuple):
    k: int
    readings: Way
    groups: Groups  #: for the likelihood
    alike: Groups  #: for the prior too
    unequal: list[str]  #: the prior's terms that an exchange changes
    ordered: list[str]  #: the parameters whose constraint rules out any exchange

    @property
    def variables(self) -> list[str]:
        return [name for each in self.readings for name in each.unit.members]

    @property
    def free(self) -> Groups:
        """The labels to exchange whatever the draws.

        Sticks and baseline logits make the prior unequal as a side effect, without naming the labels.
        """
        implied = {
            n for each in self.readings if each.role in ("sticks", "logits") for n in each.unit.members
        }
        meant = [name for name in self.unequal if name not in implied and not name.endswith("__")]
        return self.groups if implied and not (meant or self.ordered) else self.alike

    @property
    def must_be_first(self) -> bool:
        return any(each.unit.tokens or not (each.axes or each.role == "labels") for each in self.readings)


def find_label_sets(space: Space) -> list[LabelSet]:
    """Search the likelihood. If that has none, search the levels above it, as for a mixture of effects."""
    level, below = space.observed, set[str]()
    measure: Measure = space.density.likelihood
    while level:
        if found := _search(space, measure, level, below):
            return found
        below |= level
        terms = [name for name in space.parents if name in level or name not in space.supports]
        level = set().union(*(space.parents[name] for name in terms)) - below
        measure = space.term(terms)
    return []


def exchange(k: int, first: int, second: int) -> Array:
    order = np.arange(k)
    order[[first, second]] = second, first
    return order


def cycle_of(k: int, groups: Groups) -> Array:
    """Return a permutation that moves every label of every group."""
    order = np.arange(k)
    for group in groups:
        order[group] = np.roll(group, 1)
    return order


def group_labels(k: int, hold: Callable[[Sequence[Array]], list[bool]]) -> Groups:
    """Divide K labels into groups, given a test of which of some permutations are symmetries."""
    # An exchange and a cycle generate every permutation.
    if all(hold([exchange(k, 0, 1), np.roll(np.arange(k), 1)])):
        return [list(range(k))]
    groups, rest = [], list(range(k))
    while len(rest) > 1:
        first = rest.pop(0)
        held = hold([exchange(k, first, other) for other in rest])
        groups.append([first, *(other for other, is_held in zip(rest, held, strict=True) if is_held)])
        rest = [other for other in rest if other not in groups[-1]]
    return [group for group in groups if len(group) > 1]


def _search(space: Space, measure: Measure, level: set[str], below: set[str]) -> list[LabelSet]:
    """Find the label sets that the parameters of one level carry, while those below it stay."""
    lengths = {length for name in level for length in space.supports[name].centre.shape}
    lengths |= {len(unit.members) for unit in families(space.kinds) if level.intersection(unit.members)}
    found: list[LabelSet] = []
    taken: set[tuple[str, int | None]] = set()
    for k in sorted(length for length in lengths if 1 < length <= limits.COMPONENTS):
        for units in arrangements(space.kinds, k):
            candidates = {unit: space.readings(unit, k) for unit in units if below.isdisjoint(unit.members)}
            own = {unit: each for unit, each in candidates.items() if level.intersection(unit.members)}
            others = {unit: each for unit, each in candidates.items() if unit not in own}
            before = len(found)
            for way in _ways(space, measure, own, k):
                if taken.isdisjoint(_parts(way)) and (groups := _groups(space, measure, way, k)):
                    taken |= _parts(way)
                    found.append(_completed(space, way, groups, others, units, k))
            if len(found) > before:
                break
    places = {name: place for place, name in enumerate(space.supports)}
    return sorted(found, key=lambda each: [places[name] for name in each.variables])


def _ways(space: Space, measure: Measure, candidates: dict[Unit, list[Reading]], k: int) -> list[Way]:
    """A cycle moves every label, so none can hide behind a larger one. Exchanges pass over a background."""
    if not any(each.role == "components" for readings in candidates.values() for each in readings):
        return []
    # Sticks cannot be tied, and a model has one set of them at most, so each candidate is tried alone.
    plain = {unit: [each for each in own if each.role != "sticks"] for unit, own in candidates.items()}
    with_sticks = (plain | {unit: own} for unit, own in candidates.items() if own != plain[unit])
    trials = [(each, np.roll(np.arange(k), 1)) for each in (plain, *with_sticks)]
    trials += [(plain, exchange(k, *pair)) for pair in sorted({(0, 1), (k - 2, k - 1)}) if k > 2]
    for readings, order in trials:
        ways = minimal(release(measure, readings, order, space.points, space.tied))
        if ways := [way for way in ways if any(each.role == "components" for each in way)]:
            return ways
    return []


def _parts(way: Way) -> set[tuple[str, int | None]]:
    return {(name, axis) for each in way for name in each.unit.members for axis in each.axes or [None]}


def _holding(space: Space, measure: Measure, way: Way) -> Callable[[Sequence[Array]], list[bool]]:
    return lambda orders: keeps(measure, space.points, [moved(space.points, way, each) for each in orders])


def _groups(space: Space, measure: Measure, way: Way, k: int) -> Groups:
    groups = group_labels(k, _holding(space, measure, way))
    if any(each.role == "labels" for each in way):
        return groups
    return [group for group in groups if _compete(space, measure, way, k, group)]


def _compete(space: Space, measure: Measure, way: Way, k: int, group: list[int]) -> bool:
    """Whether what one half of the labels does depends on the other half.

    It does not for effects that no observation touches, or that merely have the same data.
    """
    # Far from the data one component outweighs the rest, and the cycle carries it from one half to the other.
    points, others = space.points, moved(space.points, way, cycle_of(k, [group]))

    def replaced(labels: list[int]) -> Values:
        result = dict(points)
        for reading in (each for each in way if each.role == "components"):
            unit, axis, support = reading.unit, reading.axes[0], space.supports[reading.unit.members[0]]
            if not (support.sums and support.sums[1] and support.sums[0] == axis - bool(unit.tokens)):
                array = unit.stack(points).copy()
                array.swapaxes(0, axis + 1)[labels] = unit.stack(others).swapaxes(0, axis + 1)[labels]
                result |= unit.unstack(array)
        return space.density.points_of(result)

    halves = [[], group[::2], group[1::2], group]
    neither, first, second, both = np.split(measure(join(list(map(replaced, halves)))), 4)
    return not agree(neither + both, first + second).all()


def _completed(
    space: Space, way: Way, groups: Groups, others: dict[Unit, list[Reading]], units: list[Unit], k: int
) -> LabelSet:
    density = space.density
    way, unequal = space.extend(way, others, units, cycle_of(k, groups))
    way = tuple(sorted(way, key=lambda each: units.index(each.unit)))
    in_likelihood, in_prior = (
        _holding(space, each, way) for each in (density.likelihood, density.total_prior)
    )

    def in_both(orders: Sequence[Array]) -> list[bool]:
        return [all(pair) for pair in zip(in_likelihood(orders), in_prior(orders), strict=True)]

    ordered = [
        each.unit.name()
        for each in way
        if not each.unit.tokens and space.supports[each.unit.members[0]].ordered_axis in each.axes
    ]
    alike = [] if ordered else group_labels(k, in_both)
    alike = [both for own in alike for group in groups if len(both := sorted({*own} & {*group})) > 1]
    return LabelSet(k, way, groups, alike, unequal, ordered)
