"""Symmetries that are no permutation: signs, rotations, origins, scales and angles."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamrelabel.asking.density import agree, join, take
from streamrelabel.asking.label_sets import LabelSet
from streamrelabel.asking.readings import Reading, moved
from streamrelabel.asking.release import Way, keeps, minimal, release
from streamrelabel.asking.space import Space
from streamrelabel.asking.units import single
from streamrelabel.draws import Array, Values

Move = Callable[[Values], Values]
_PERIODS = (2 * np.pi, 24.0, 360.0, 1.0)


class Others(NamedTuple):
    """Each reading has the axes of the first label set, or none where the model has no labels."""

    signed: list[Way]  #: groups that change sign together
    rotate: bool
    centred: Way
    scaled: Way
    angles: dict[str, float]  #: each parameter's period

    def sign_moves(self, k: int) -> list[Move]:
        return [partial(moved, readings=way, order=_flip(k, 0)) for way in self.signed]

    def rotation(self, k: int) -> Array | None:
        return _orthogonal(k) if self.rotate else None

    def other_moves(self, k: int) -> list[Move]:
        """One move of each further kind, none of which may change a derived value."""
        moves: list[Move] = [partial(_shifted, way=self.centred)] * bool(self.centred)
        moves += [partial(_rescaled, pair=(each, self.scaled[-1]), k=k) for each in self.scaled[:-1]]
        return moves


def find_others(space: Space, first: LabelSet | None) -> Others:
    angles = _angles(space)
    if first and first.groups != [list(range(first.k))]:
        return Others([], False, (), (), angles)
    k = first.k if first else 1
    plain = first.readings if first else [Reading(unit, "components") for unit in single(space.supports)]
    own = [each for each in plain if each.role == "components" and each.unit.members[0] not in angles]
    signed = _signs(space, own, k)
    turning = signed[0] if len(signed) == 1 else ()
    rotate = (
        k > 1
        and len(turning) == len(plain)
        and any(len(each.axes) == 1 for each in turning)
        and _is_symmetry(space, partial(rotated, way=turning, rotation=_orthogonal(k)), with_prior=True)
    )
    scaled = () if signed or not first else _scales(space, own, k)
    return Others(signed, rotate, _origin(space, turning), scaled, angles)


def rotated(points: Values, way: Way, rotation: Array) -> dict[str, Array]:
    result = dict(points)
    for reading in way:
        array = reading.unit.stack(points)
        for axis in reading.axes:
            array = np.moveaxis(np.moveaxis(array, axis + 1, -1) @ rotation, -1, axis + 1)
        result |= reading.unit.unstack(array)
    return result


def _is_symmetry(space: Space, move: Move, with_prior: bool = False) -> bool:
    measures = [space.density.likelihood, *[space.density.total_prior] * with_prior]
    return all(keeps(measure, space.points, [move(space.points)], 1e-9)[0] for measure in measures)


def _flip(k: int, label: int) -> Array:
    return np.where(np.arange(k) == label, -1, 1)


def _orthogonal(k: int) -> Array:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(k, k)))[0]


def _signs(space: Space, own: list[Reading], k: int) -> list[Way]:
    """Return independent groups whose signs neither the likelihood nor the prior can tell."""
    candidates = {
        each.unit: [each._replace(role="signed")]
        for each in own
        if (support := space.supports[each.unit.members[0]]).is_signed
        and not (support.sums and support.sums[0] + bool(each.unit.tokens) in each.axes)
    }
    direct = {unit: each for unit, each in candidates.items() if space.observed.intersection(unit.members)}
    others = {unit: each for unit, each in candidates.items() if unit not in direct}
    units = [each.unit for each in own]
    units += single(space.supports.keys() - {name for unit in units for name in unit.members})
    groups: list[Way] = []
    span: set[frozenset[Reading]] = {frozenset()}
    for way in minimal(release(space.density.likelihood, direct, _flip(k, 0), space.points, space.tied)):
        if frozenset(way) in span:
            continue
        whole, unequal = space.extend(way, others, units, _flip(k, 0))
        flips = [moved(space.points, whole, _flip(k, label)) for label in range(k)]
        if not unequal and all(keeps(space.density.likelihood, space.points, flips)) and _matters(space, way):
            span |= {each ^ frozenset(way) for each in span}
            groups.append(tuple(sorted(whole, key=lambda each: units.index(each.unit))))
    return groups


def _matters(space: Space, way: Way) -> bool:
    """With only the whole density to go by, a parameter that nothing uses is symmetric by its prior alone."""
    names = {name for each in way for name in each.unit.members}
    if space.density.tells_prior_apart or names == space.supports.keys():
        return True
    first, second = take(space.points, [0, 1]), take(space.points, [2, 3])
    mixed = [one | {name: other[name] for name in names} for one, other in ((first, second), (second, first))]
    values = np.split(space.density.likelihood(join([first, second, *mixed])), 4)
    return not agree(values[0] + values[1], values[2] + values[3], 1e-13).all()


def _shifted(points: Values, way: Way) -> dict[str, Array]:
    return {**points, **{name: points[name] + 0.5 for each in way for name in each.unit.members}}


def _origin(space: Space, signed: Way) -> Way:
    """Return the signed variables whose differences alone matter. Their prior usually does fix an origin."""
    positions = [
        each for each in signed if len(each.axes) < 2 and len(space.shape(each.unit)) > len(each.axes)
    ]
    ways = [way for size in (1, 2) for way in itertools.combinations(positions, size)]
    return next((way for way in ways if _is_symmetry(space, partial(_shifted, way=way))), ())


def _rescaled(points: Values, pair: tuple[Reading, Reading], k: int) -> dict[str, Array]:
    factors = np.linspace(1.1, 1.5, k)
    first, second = ([each._replace(role="signed")] for each in pair)
    return moved(moved(points, first, factors), second, 1 / factors)


def _scales(space: Space, own: list[Reading], k: int) -> Way:
    """Return positive arrays of which only the product matters. A real one is a non-centred effect."""
    factors = [
        each
        for each in own
        if (support := space.supports[each.unit.members[0]]).reach[0] > 0
        and not (support.sums or support.is_proportion or support.is_integer)
        and len(space.shape(each.unit)) > len(each.axes) == 1
    ]
    for place, first in enumerate(factors):
        trades = (partial(_rescaled, pair=(first, other), k=k) for other in factors[place + 1 :])
        if rest := [move.keywords["pair"][1] for move in trades if _is_symmetry(space, move)]:
            return (first, *rest)
    return ()


def _angles(space: Space) -> dict[str, float]:
    """A parameter is an angle if the likelihood joins smoothly at the two ends of its range."""
    angles = {}
    for name, support in space.supports.items():
        if name not in space.observed or support.is_integer or support.sums or np.ptp(support.centre):
            continue
        centre = float(support.centre.flat[0])
        below, above = centre - support.reach[0], support.reach[1] - centre
        # The probes of an interval reach 0.38 of its length from the centre, and those of a line reach 2.
        periods = (
            each for each in _PERIODS if 0.2 < min(below, above) / each <= max(below, above) / each < 0.39
        )
        if period := next((each for each in periods if _joins(space, name, centre, each)), None):
            angles[name] = period
    return angles


def _joins(space: Space, name: str, centre: float, period: float) -> bool:
    point, edge, step = take(space.points, [0]), 1e-12, 1e-6
    trials = take(point, [0] * 5)
    places = np.array([edge - 0.5, step - 0.5, 0.5 - step, 0.5 - edge, 0.137])
    trials[name] = trials[name].astype(float, order="C")
    trials[name].reshape(5, -1)[:, 0] = centre + period * places
    low, above_low, below_high, high, inside = np.split(space.density.likelihood(trials), 5)
    slopes = np.concatenate([above_low - low, high - below_high])
    return bool(
        np.isfinite(slopes).all()
        and agree(low, high, 1e-9)
        and not agree(low, inside, 1e-7)
        and np.abs(slopes[0] - slopes[1]).max() < 0.01 * np.abs(slopes).max()
    )
