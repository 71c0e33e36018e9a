"""Tie and release: the search for the readings under which one move leaves a function alone.

With every unit tied, so that no reading changes it, any move is a symmetry. The units are then released to
random values one at a time, and only the released ones need a reading. So the cost grows with the number of
units, and not with the number of ways to read them all.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from streamrelabel.asking.density import Unanswered, agree, count, join, take
from streamrelabel.asking.readings import Reading, moved
from streamrelabel.asking.units import Unit
from streamrelabel.draws import Array, Values

Measure = Callable[[Values], Array]
#: A reading for each unit that moves.
Way = tuple[Reading, ...]

_WIDEST_BEAM = 512
_AT_ONCE = 32  # points, which bounds the memory that their likelihoods take


def release(
    measure: Measure,
    candidates: Mapping[Unit, Sequence[Reading]],
    order: Array,
    points: Values,
    tied: Values,
    start: Sequence[Way] = ((),),
) -> list[Way]:
    """Return every extension of the ways in `start` under which the move leaves the measure alone.

    Args:
        measure: gives an array with a row for each point.
        candidates: each unit's readings. Staying as it is, is always a further one.
        order: the move.
        points: the first gives the released values, and the rest confirm the result.
        tied: one point at which the components are alike.
    """
    point, waiting, loose = take(points, slice(1)), [], []
    for unit, readings in candidates.items():
        centre = unit.stack(tied)
        if np.isfinite(centre).all() and all(agree(each.move(centre, order), centre) for each in readings):
            waiting += [unit] * bool(readings)
        else:
            loose.append([(), *((each,) for each in readings)])
    if len(start) * math.prod(map(len, loose)) > _WIDEST_BEAM:
        raise Unanswered("its variables can be read in too many ways")
    beam = [sum(parts, ()) for parts in itertools.product(start, *loose)]

    def attempt(unit: Unit | None) -> list[Way]:
        still = {name: tied[name] for other in waiting if other != unit for name in other.members}
        added = [(), *((each,) for each in (candidates[unit] if unit else ()))]
        return surviving(measure, [way + more for way in beam for more in added], order, point | still)

    beam = attempt(None) if loose else beam
    while waiting and beam:
        # A unit that others silence while they are tied survives under any reading, so it is put off.
        tried: dict[Unit, list[Way]] = {}
        for unit in waiting:
            tried[unit] = attempt(unit)
            if len(tried[unit]) <= max(len(beam), 2):
                break
        waiting.remove(best := min(tried, key=lambda unit: len(tried[unit])))
        if len(beam := tried[best]) > _WIDEST_BEAM:
            raise Unanswered("its variables can be read in too many ways")
    return surviving(measure, beam, order, take(points, slice(1, None)))


def surviving(measure: Measure, ways: Sequence[Way], order: Array, points: Values) -> list[Way]:
    """Return the ways that leave the measure alone at all the points."""
    kept = keeps(measure, points, [moved(points, way, order) for way in ways if way])
    return [way for way in ways if not way or kept.pop(0)]


def keeps(measure: Measure, points: Values, others: Sequence[Values], tolerance: float = 1e-11) -> list[bool]:
    """Say of each of the other sets of points whether the measure there is as it is at `points`."""
    step, kept = max(1, _AT_ONCE // count(points)), list[bool]()
    for first in range(0, len(others), step):
        batch = [points, *others[first : first + step]]
        before, *afters = np.split(measure(join(batch)), len(batch))
        kept += [bool(agree(before, after, tolerance).all()) for after in afters]
    return kept


def minimal(ways: Sequence[Way]) -> list[Way]:
    """Return the ways that move something, and that are not another one together with something more."""
    parts = [{(each.unit, axis) for each in way for axis in each.axes or [None]} for way in ways]
    least = (
        way for way, own in zip(ways, parts, strict=True) if own and not any(set() < p < own for p in parts)
    )
    return sorted(least, key=lambda way: sum(each.role != "components" for each in way))
