"""Whether a run's options are a symmetry of its model, tested on real draws."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.asking.density import Density, Unanswered, agree, count, take
from streamrelabel.asking.derived import changed
from streamrelabel.asking.findings import Found
from streamrelabel.asking.label_sets import Groups, LabelSet, cycle_of, exchange
from streamrelabel.asking.readings import moved
from streamrelabel.diagnostics.findings import listing
from streamrelabel.draws import SIGN, Array, Choice, Values, permutation_part
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST

_TOLERANCE = 1e-9
_SAVED_TOLERANCE = 1e-3  # samplers save values in single precision, or to six figures


class Verifier:
    """A layout set against a model. The draws that it takes are as they were saved, with a leading axis."""

    def __init__(self, found: Found, layout: Layout) -> None:
        self.density: Density = found.density
        self.layout, self._found = layout, found
        #: The model's own label set for each letter that has one.
        self.sets = {letter: own for letter in layout.sets if (own := self._matching(letter, found.sets))}
        sticks = ((letter, each) for letter, own in self.sets.items() for each in own.readings)
        self._sticks = [(letter, each) for letter, each in sticks if each.role == "sticks"]

    def groups(self, letter: str) -> Groups:
        """Return the labels that the likelihood should let be exchanged."""
        return self.sets[letter].groups if letter in self.sets else [list(range(self.layout.sets[letter]))]

    def precise(self, draws: Values) -> dict[str, Array]:
        """Return draws in double precision, with their parameters back on their supports."""
        doubled = {
            name: each.astype(float) if each.dtype.kind == "f" else each for name, each in draws.items()
        }
        return doubled | self.density.points_of(draws)

    def relabelled(self, draws: Values, choice: Choice) -> dict[str, Array]:
        """Return the parameters after a choice, in double precision."""
        raw, permutations = self.precise(draws), self.layout.permutations(choice)
        result = self.layout.apply(raw, choice)
        for letter, reading in self._sticks:
            rows = zip(reading.unit.stack(raw), permutations[letter], strict=True)
            result |= reading.unit.unstack(
                np.concatenate([reading.move(each[None], order) for each, order in rows])
            )
        return {name: result[name] for name in self.density.centre}

    def choice(self, draws: Values, letter: str, orders: Array) -> Choice:
        """Return the choice that puts draws in standard form, with these permutations (draws, K) or (K,)."""
        layout, identity = self.layout, self.layout.identity(count(draws))
        parts = layout.standardise(self.precise(draws))[1]
        return with_permutation(layout, layout.choice_of(identity, parts), letter, orders)

    def fault(self, draws: Values) -> str | None:
        """Try each kind of move that the options allow. Say what is wrong if one is no symmetry."""
        for letter, k in self.layout.sets.items():
            # Signs may be all that the labels of signed factors stand for.
            if k > 1 and (letter in self.sets or not self.layout.options.signed):
                groups = self.groups(letter)
                for order in (cycle_of(k, groups), *(exchange(k, *group[:2]) for group in groups if k > 2)):
                    if fault := self._fault_of_exchange(draws, letter, order):
                        return fault
        choice = self.choice(draws, FIRST, np.arange(self.layout.k))
        parts = self.layout.parts(choice)
        for group in range(self.layout.sign_groups):
            signs = np.ones_like(parts[SIGN])
            signs.reshape(len(signs), -1, self.layout.k)[:, group, -1] = -1
            if fault := self.fault_of(draws, self.layout.choice_of(choice, parts | {SIGN: signs})):
                return fault
        return self.fault_of(draws, choice) if self.layout.steps else None

    def fault_of(self, draws: Values, choice: Choice) -> str | None:
        """Say what is wrong if any draw has another likelihood after its choice."""
        raw, after = self.density.points_of(draws), self.relabelled(draws, choice)
        if self._keeps_likelihood(raw, after):
            return None
        return f"moving {listing(changed(raw, after, 1e-12))} changes the likelihood"

    def stale(self, draws: Values) -> tuple[list[str], list[str]]:
        """Name the saved values that the layout gets wrong: those that it leaves, and those it moves."""
        names = [name for name in (*self._found.derived.shapes, *self._stick_names) if name in draws]
        exact = self.everything(self.density.points_of(draws)) if names else {}
        # A random output, or one from other data, is not what the model gives.
        names = [
            name
            for name in names
            if _is_as_saved(exact[name], draws[name]) and name not in self._found.derived.random
        ]
        if not names:
            return [], []
        declared = self.layout.changed
        raw, stale = self.precise(draws) | {name: exact[name] for name in names}, set[str]()
        for letter, k in self.layout.sets.items():
            choice = self.choice(raw, letter, cycle_of(k, self.groups(letter)))
            if self.layout.sign_groups:
                parts = self.layout.parts(choice)
                parts[SIGN].reshape(count(draws), -1)[:, 0] = -1
                choice = self.layout.choice_of(choice, parts)
            applied, right = self.layout.apply(raw, choice), self.everything(self.relabelled(raw, choice))
            stale |= set(changed({name: right[name] for name in names if name not in declared}, applied))
            stale |= {name for name in names if not _is_as_saved(right[name], applied[name])}
        return [n for n in names if n in stale - declared], [n for n in names if n in stale & declared]

    def everything(self, points: Values) -> dict[str, Array]:
        return {**points, **self.density.derived(points)}

    @property
    def _stick_names(self) -> list[str]:
        return [name for _, reading in self._sticks for name in reading.unit.members]

    def _matching(self, letter: str, sets: Sequence[LabelSet]) -> LabelSet | None:
        layout = self.layout
        names = {name for group in layout.groups if letter in group.letters for name in group.members}
        names |= {name for name, own in layout.label_sets.items() if own == letter}
        names |= set(layout.complements if letter == FIRST else ())
        shared = [
            (len(names.intersection(each.variables)), each) for each in sets if each.k == layout.sets[letter]
        ]
        return max(shared, key=lambda pair: pair[0])[1] if any(size for size, _ in shared) else None

    def _keeps_likelihood(self, raw: Values, after: Values) -> bool:
        before, now = self.density.likelihood(raw), self.density.likelihood(after)
        if not np.isfinite(before).all(axis=1).any():
            raise Unanswered("its likelihood is not finite at the draws")
        return bool(agree(before, now, _TOLERANCE)[np.isfinite(before).all(axis=1)].all())

    def _fault_of_exchange(self, draws: Values, letter: str, order: Array) -> str | None:
        """A variable that only the prior ties to the labels, such as their weights, counts too."""
        unmoved = self.relabelled(draws, self.choice(draws, letter, np.arange(len(order))))
        choice = self.choice(draws, letter, order)
        if not (own := self.sets.get(letter)):
            return self.fault_of(draws, choice)
        after, right = self.relabelled(draws, choice), moved(unmoved, own.readings, order)
        if not (wrong := changed(right, after)):
            return self.fault_of(draws, choice)
        is_prior_right = agree(self.density.total_prior(right), self.density.total_prior(after), _TOLERANCE)
        if self._keeps_likelihood(self.density.points_of(draws), after) and is_prior_right.all():
            return None
        behind = [name for name in wrong if name not in self.layout.changed]
        shared = [name for name in wrong if name not in own.variables]
        clauses = {
            "must move with the labels": behind,
            "must not move with the labels": shared,
            "must move in another way": [name for name in wrong if name not in (*behind, *shared)],
        }
        return "; ".join(f"{listing(names)} {clause}" for clause, names in clauses.items() if names)


def with_permutation(layout: Layout, choice: Choice, letter: str, orders: Array) -> Choice:
    """Return the choice with other permutations of one set. Each component keeps its sign."""
    parts, before = layout.parts(choice), layout.permutations(choice)[letter]
    orders = np.broadcast_to(orders, before.shape).astype(np.int64)
    if letter != FIRST:
        return choice._replace(transform=layout.transform_of(parts | {permutation_part(letter): orders}))
    if SIGN in parts:
        places = np.take_along_axis(before.argsort(axis=1), orders, 1)
        parts[SIGN] = np.take_along_axis(parts[SIGN], places[:, None] if parts[SIGN].ndim > 2 else places, -1)
    return choice._replace(permutation=orders, transform=layout.transform_of(parts))


def usable(draws: Values, density: Density) -> dict[str, Array]:
    """Return the draws whose parameters are all finite."""
    points = density.points_of(draws).values()
    return take(
        draws, np.all([np.isfinite(each).reshape(len(each), -1).all(axis=1) for each in points], axis=0)
    )


def _is_as_saved(exact: Array, saved: Array) -> bool:
    if exact.shape != saved.shape:
        return False
    exact, saved = exact.astype(float), saved.astype(float)
    size = np.abs(exact[np.isfinite(exact)]).max(initial=0)
    return bool(np.allclose(exact, saved, rtol=0, atol=_SAVED_TOLERANCE * size, equal_nan=True))
