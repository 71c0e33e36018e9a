"""A model's parameters as the search sees them: where to evaluate, what may move, and what depends on it."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamrelabel.asking.density import Density, Unanswered, agree, count, join, take
from streamrelabel.asking.readings import Reading, implied_readings, plain_readings
from streamrelabel.asking.release import Measure, Way, release
from streamrelabel.asking.units import Unit
from streamrelabel.draws import Array, Values

_POINTS = 4


class Space:
    """`near` holds real draws, which take the place of the library's points if they are given."""

    def __init__(self, density: Density, rng: np.random.Generator, near: Values | None = None) -> None:
        self.density, self.supports = density, density.supports
        points = dict(density.typical)
        if near:  # a posterior's labels may never vary, so those stay random
            rows = rng.integers(count(near), size=count(points))
            points |= {name: near[name][rows] for name, each in self.supports.items() if not each.is_integer}
        self.points = _usable(density, points, rng)
        self.tied = {
            name: (support.centre if density.enforces_order else support.tied)[None]
            for name, support in self.supports.items()
        }
        #: What the members of a family must have in common.
        self.kinds = {
            name: (each.centre.shape, each.is_integer or each.centre.tobytes())
            for name, each in self.supports.items()
        }
        # Each parameter is changed alone, from two points, as one component may hide another at a single one.
        bases, others = take(self.points, [0, 1]), take(self.points, [2, 3])
        self._changed = [bases, *(bases | {name: others[name]} for name in self.supports)]
        #: The parameters that the likelihood depends on.
        self.observed = self._dependence(np.concatenate(list(map(density.likelihood, self._changed))))
        terms = density.prior(join(self._changed))
        #: The parameters that each term of the prior depends on.
        self.parents = {name: self._dependence(term) for name, term in terms.items()}

    def shape(self, unit: Unit) -> tuple[int, ...]:
        return unit.stack(self.tied).shape[1:]

    def readings(self, unit: Unit, k: int) -> list[Reading]:
        """Return the readings that keep a unit within its support."""
        support, shape = self.supports[unit.members[0]], self.shape(unit)
        readings = plain_readings(unit, shape, k)
        if support.is_integer:
            base = self.density.label_base
            are_labels = support.reach == (base, base + k - 1) and not unit.tokens
            return readings + [Reading(unit, "labels", (), base)] * are_labels
        if support.is_signed and not support.sums:
            readings += implied_readings(unit, shape, k, "logits", k - 1)
        cycle, centre = np.roll(np.arange(k), 1), np.nan_to_num(unit.stack(self.tied))
        fixed = unit.stack({name: self.supports[name].fixed[None] for name in unit.members})
        readings = [
            each
            for each in readings
            if agree(each.move(centre, cycle), centre) and agree(each.move(fixed * 1.0, cycle), fixed)
        ]
        if support.is_proportion:
            # Beyond two components, free proportions need not leave a positive weight for the last.
            readings += implied_readings(unit, shape, k, "complement" if k == 2 else "sticks", k - 1)
            readings += implied_readings(unit, shape, k, "sticks", k) if k > 2 else ()
        return readings

    def term(self, names: Iterable[str]) -> Measure:
        """Return the sum of some terms of the prior."""
        wanted = list(names)

        def measure(points: Values) -> Array:
            terms = self.density.prior(points)
            return sum((terms[name] for name in wanted), np.zeros(count(points)))

        return measure

    def extend(
        self, way: Way, candidates: dict[Unit, list[Reading]], units: Sequence[Unit], order: Array
    ) -> tuple[Way, list[str]]:
        """Give the other candidates the readings that keep most of the prior. Name the terms that change.

        The terms are taken outwards from what moves, so that a hyperparameter follows its own children.
        """
        together = [own for unit in units if (own := [name for name in unit.members if name in self.parents])]
        together += [[name] for name in self.parents if name not in self.supports]
        waiting, beam, broken = dict(candidates), [way], list[str]()
        while True:
            moving = {name for each in beam for reading in each for name in reading.unit.members}
            names = next((own for own in together if any(moving & self.parents[n] for n in own)), None)
            if not names:
                return min(beam, key=len), broken
            together.remove(names)
            parents = set().union(*(self.parents[name] for name in names))
            new = {unit: each for unit, each in waiting.items() if parents.intersection(unit.members)}
            if extended := release(self.term(names), new, order, self.points, self.tied, beam):
                beam, waiting = extended, {unit: each for unit, each in waiting.items() if unit not in new}
            else:
                broken += names

    def _dependence(self, values: Array) -> set[str]:
        before, *afters = np.split(values, len(self._changed))
        pairs = zip(self.supports, afters, strict=True)
        return {name for name, after in pairs if not agree(before, after, 1e-14).all()}


def _usable(density: Density, points: Values, rng: np.random.Generator) -> dict[str, Array]:
    """Return a few points at which the likelihood is finite, and the same at every call."""
    points = take(points, rng.permutation(count(points))[: 6 * _POINTS])
    for size in (_POINTS, count(points)):
        likelihood = density.likelihood(take(points, slice(size)))
        if len(rows := np.flatnonzero(np.isfinite(likelihood).all(axis=1))[:_POINTS]) == _POINTS:
            if not likelihood.shape[1]:
                raise Unanswered("it has no observations")
            if not agree(likelihood[rows[:1]], density.likelihood(take(points, rows[:1]))):
                raise Unanswered("its likelihood is random")
            return take(points, rows)
    raise Unanswered("its likelihood is not finite at the points that were tried")
