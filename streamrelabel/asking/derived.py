"""What a symmetry does to the other values that a sampler saves: deterministics and generated quantities."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.asking.density import agree, count, take
from streamrelabel.asking.label_sets import LabelSet, cycle_of
from streamrelabel.asking.other_symmetries import Others, rotated
from streamrelabel.asking.readings import Reading, implied_readings, moved, plain_readings
from streamrelabel.asking.space import Space
from streamrelabel.asking.units import Unit, arrangements
from streamrelabel.draws import Array, Values

_REPEATS = 12  # of each point, to tell how a random output is distributed there
_TOLERANCE = 1e-9


class Derived(NamedTuple):
    shapes: dict[str, tuple[int, ...]]  #: of all of them
    readings: list[list[Reading]]  #: for each label set
    signed: list[list[Reading]]  #: for each group of signs
    recomputed: list[str]  #: those that change in any other way
    random: list[str]  #: those that are random, and have no reading


def read_derived(space: Space, sets: Sequence[LabelSet], others: Others) -> Derived:
    density, points, k = space.density, space.points, sets[0].k if sets else 1
    if not (before := density.derived(points)):
        return Derived({}, [[] for _ in sets], [[] for _ in others.signed], [], [])
    random = changed(before, density.derived(points))
    exact = {name: array for name, array in before.items() if name not in random}
    lost: set[str] = set()
    readings = []
    for each in sets:
        order = cycle_of(each.k, each.groups)
        exchanged = moved(points, each.readings, order)
        after = density.derived(exchanged)
        own = _matching(
            {name: exact[name] for name in changed(exact, after)}, after, order, density.label_base
        )
        lost |= set(changed(moved(exact, own, order), after))
        readings.append(own + (_of_random(space, random, exchanged, order) if random else []))

    lone = [] if sets else [Reading(Unit((name,)), "components") for name in exact]
    first = [each for each in (readings[0] if sets else lone) if each.role == "components"]
    signed: list[list[Reading]] = []
    for move in others.sign_moves(k):
        after, flip = density.derived(move(points)), np.where(np.arange(k), 1, -1)
        flipped = set(changed(exact, after))
        signed.append([each._replace(role="signed") for each in first if flipped & {*each.unit.members}])
        lost |= set(changed(moved(exact, signed[-1], flip), after))
    if (rotation := others.rotation(k)) is not None:
        after = density.derived(rotated(points, others.signed[0], rotation))
        lost |= set(changed(rotated(exact, tuple(signed[0]), rotation), after))
        turning = {each.unit for each in signed[0]}
        lost |= {name for each in readings[0] if each.unit not in turning for name in each.unit.members}
    for move in others.other_moves(k):
        lost |= set(changed(exact, density.derived(move(points))))

    lost |= {
        name for own in readings for each in own if lost & {*each.unit.members} for name in each.unit.members
    }
    readings, signed = (
        [[each for each in own if each.unit.members[0] not in lost] for own in part]
        for part in (readings, signed)
    )
    read = {name for own in readings for each in own for name in each.unit.members}
    return Derived(
        {name: array.shape[1:] for name, array in before.items()},
        readings,
        signed,
        [name for name in exact if name in lost],
        [name for name in random if name not in read],
    )


def changed(before: Values, after: Values, tolerance: float = _TOLERANCE) -> list[str]:
    return [name for name, array in before.items() if not agree(array, after[name], tolerance).all()]


def _candidates(values: Values, k: int, base: int) -> Iterator[Reading]:
    kinds = {name: (array.shape, array.dtype) for name, array in values.items()}
    for unit in dict.fromkeys(unit for way in arrangements(kinds, k) for unit in way):
        array = unit.stack(values)
        yield from plain_readings(unit, array.shape[1:], k)
        if array.dtype.kind == "f":
            yield from implied_readings(unit, array.shape[1:], k, "complement", k - 1)
        elif not unit.tokens and array.size and base <= array.min() <= array.max() < base + k:
            yield Reading(unit, "labels", (), base)


def _matching(before: Values, after: Values, order: Array, base: int) -> list[Reading]:
    found: dict[str, Reading] = {}
    for reading in _candidates(before, len(order), base):
        unit = reading.unit
        is_free = found.keys().isdisjoint(unit.members)
        if is_free and agree(reading.move(unit.stack(before), order), unit.stack(after), _TOLERANCE).all():
            found |= dict.fromkeys(unit.members, reading)
    return list(dict.fromkeys(found.values()))


def _of_random(space: Space, names: list[str], exchanged: Values, order: Array) -> list[Reading]:
    """Give a reading to each random output whose mean follows it, and plainly does not stay."""
    rows = np.arange(count(exchanged)).repeat(_REPEATS)
    before, after = (space.density.derived(take(each, rows)) for each in (space.points, exchanged))

    def misfit(first: Array, second: Array) -> float:
        """Return the squared difference of the means, over what chance would make it."""
        first, second = (each.reshape(count(exchanged), _REPEATS, -1) * 1.0 for each in (first, second))
        chance = (first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)).mean(axis=1) / _REPEATS
        gaps = np.square(first.mean(axis=1) - second.mean(axis=1)).mean(axis=1)
        return float(np.mean(gaps / (chance + 1e-12)))

    found = []
    for name in names:
        candidates = _candidates({name: before[name]}, len(order), space.density.label_base)
        fits = {each: misfit(each.move(before[name], order), after[name]) for each in candidates}
        if (
            fits
            and (least := min(fits.values())) < 3
            and misfit(before[name], after[name]) > max(3 * least, 3)
        ):
            found.append(min(fits, key=fits.__getitem__))
    return found
