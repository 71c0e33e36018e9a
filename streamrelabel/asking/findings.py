"""The search as a whole, and what it found as options and as sentences."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamrelabel.asking.density import Density
from streamrelabel.asking.derived import Derived, read_derived
from streamrelabel.asking.label_sets import Groups, LabelSet, find_label_sets
from streamrelabel.asking.other_symmetries import Others, find_others
from streamrelabel.asking.readings import Reading
from streamrelabel.asking.space import Space
from streamrelabel.asking.units import Unit
from streamrelabel.diagnostics.findings import listing
from streamrelabel.draws import Values
from streamrelabel.layout.inference.text import as_keywords

LETTERS = "klmnopqrstuvwxyz"
# A derived variable with more values than this for a component is taken to have some for each observation.
_MOST_MATCHED = 32
_MOST_MOVED = 50_000  # values of one derived variable; a larger one is recomputed


class Found(NamedTuple):
    density: Density
    sets: list[LabelSet]
    others: Others
    derived: Derived

    @property
    def is_empty(self) -> bool:
        return not (self.sets or self.others.signed or self.others.angles)

    @property
    def holds_as_options(self) -> bool:
        """Whether the options alone say what to do, with no draws or model to say which labels may move."""
        return all(each.free == [list(range(each.k))] for each in self.sets)

    @property
    def recomputed(self) -> list[str]:
        """The variables that no option can mend, and that the model gives new values."""
        sticks = (each.unit for own in self.sets for each in own.readings if each.role == "sticks")
        return [*(name for unit in sticks for name in unit.members), *self.derived.recomputed]

    def options(self, saved: Container[str] | None = None) -> dict[str, Any]:
        """Return the options for the likelihood's symmetries, less any variable that is not `saved`."""

        def kept(readings: Any) -> list[Reading]:
            return [
                each
                for each in readings
                if each.role != "sticks"
                and (saved is None or all(name in saved for name in each.unit.members))
            ]

        roles: dict[Unit, Reading] = {}
        letters: dict[Unit, dict[int | None, str]] = defaultdict(dict)
        for letter, own, derived in zip(LETTERS, self.sets, self.derived.readings, strict=False):
            for reading in kept([*own.readings, *derived]):
                letters[reading.unit] |= dict.fromkeys(reading.axes or [None], letter)
                if reading.unit not in roles or reading.role != "components":
                    roles[reading.unit] = reading

        def name(unit: Unit) -> str:
            return self._name(unit, letters.get(unit, {}).get(0, "k"))

        options: dict[str, Any] = {}
        for role in ("components", "complement", "logits"):
            units = [unit for unit, reading in roles.items() if reading.role == role]
            options[role] = [name(unit) + self._marks(unit, letters[unit]) for unit in units]
        if any(each.role == "logits" and each.base for each in roles.values()):
            options["baseline"] = "last"
        if labels := {
            name(unit): letters[unit][None] for unit, each in roles.items() if each.role == "labels"
        }:
            options["labels"] = labels if len(self.sets) > 1 else list(labels)
            options["label_base"] = self.density.label_base
        signed = [
            kept([*own, *more]) for own, more in zip(self.others.signed, self.derived.signed, strict=True)
        ]
        if self.others.rotate:  # the loadings come first, and have fewer rows than the scores
            signed[0].sort(key=lambda each: self._as_loadings(each))
        groups = [[name(each.unit) for each in group] for group in signed if group]
        options["signed"] = groups if len(groups) > 1 else next(iter(groups), [])
        options["rotate"] = self.others.rotate and bool(groups)
        for option, way in (("scaled", self.others.scaled), ("centred", self.others.centred)):
            options[option] = [name(each.unit) for each in way] if len(kept(way)) == len(way) else []
        angles = {n: period for n, period in self.others.angles.items() if saved is None or n in saved}
        options["angles"] = list(angles) if set(angles.values()) == {2 * np.pi} else angles
        matched = [unit for unit, each in roles.items() if each.role != "labels" and not self._is_large(each)]
        if matched and not self.others.rotate and any(map(self._is_large, roles.values())):
            options["match"] = list(map(name, matched))
        return {option: value for option, value in options.items() if value}

    def sentences(self) -> Iterator[str]:
        """Say what was found, and what the options leave unsaid."""
        if self.is_empty:
            yield (
                "The model has no symmetry."
                if self.density.tells_prior_apart
                else (
                    "The model's whole density has no symmetry. If its likelihood may have one, as under "
                    "unequal priors, give it a variable log_lik."
                )
            )
            return
        keywords = as_keywords(self.options())
        yield keywords if self.holds_as_options else f"The likelihood alone is symmetric under {keywords}."
        for each in self.sets:
            yield from describe(each)
        if self.recomputed:
            yield f"Given the model, these are recomputed: {listing(self.recomputed, most=8)}."
        if self.derived.random:
            yield f"These are random, so they are left as sampled: {listing(self.derived.random, most=8)}."

    def _shape(self, name: str) -> tuple[int, ...]:
        return (
            self.derived.shapes[name] if name in self.derived.shapes else self.density.centre[name].shape[1:]
        )

    def _name(self, unit: Unit, letter: str) -> str:
        """A family is written as ``mu{k}`` if that names its members and no others."""
        if not all(map(str.isdigit, unit.tokens or "x")):
            return unit.name(letter)
        numbered = re.compile("[0-9]+".join(map(re.escape, unit.ends)))
        names = [name for name in (*self.density.centre, *self.derived.shapes) if numbered.fullmatch(name)]
        is_run = len(names) == len(unit.tokens) == int(unit.tokens[-1]) - int(unit.tokens[0]) + 1
        return f"{{{letter}}}".join(unit.ends) if is_run else unit.name(letter)

    def _marks(self, unit: Unit, letters: dict[int | None, str]) -> str:
        axes = range(bool(unit.tokens), len(self._shape(unit.members[0])) + bool(unit.tokens))
        return f"[{','.join(letters.get(axis, ':') for axis in axes)}]" if letters.keys() & axes else ""

    def _as_loadings(self, reading: Reading) -> tuple[bool, bool, int]:
        shape = self._shape(name := reading.unit.members[0])
        return len(reading.axes) != 1 or len(shape) < 2, name in self.derived.shapes, math.prod(shape)

    def _is_large(self, reading: Reading) -> bool:
        if reading.role == "labels" or (name := reading.unit.members[0]) not in self.derived.shapes:
            return False
        shape = enumerate(self._shape(name), bool(reading.unit.tokens))
        return math.prod(length for axis, length in shape if axis not in reading.axes) > _MOST_MATCHED


def search(density: Density, near: Values | None = None, seed: int = 0) -> Found:
    """Find a model's symmetries. `near` holds real draws of its parameters, if there are any."""
    with np.errstate(all="ignore"):
        space = Space(density, np.random.default_rng(seed), near)
        # Only the set k can have its labels listed in names, or have an implied weight with no axis.
        sets = sorted(find_label_sets(space), key=lambda each: not each.must_be_first)
        others = find_others(space, sets[0] if sets else None)
        if not (sets or others.signed):
            return Found(density, sets, others, Derived({}, [], [], [], []))
        return Found(density, sets, others, _within_limits(read_derived(space, sets, others)))


def describe(labels: LabelSet) -> Iterator[str]:
    """Say what keeps any of a set's labels from being exchanged."""
    if labels.groups != [list(range(labels.k))]:
        some = in_words(labels.groups, range(labels.k))
        yield f"Only {some} can be exchanged, counting from 0, which needs model=."
    if labels.ordered:
        yield f"The order of {listing(labels.ordered)} fixes the labels, so the draws are left as they are."
    elif labels.alike != labels.groups:
        terms = [name for name in labels.unequal if not name.endswith("__")]
        whose = f"The prior of {listing(terms)}" if terms else "The prior"
        yield f"{whose} differs between the labels: model= weighs that on the draws."


def in_words(groups: Groups, names: Sequence[object]) -> str:
    return ", or ".join(listing([names[label] for label in group], "label", 8) for group in groups)


def _within_limits(derived: Derived) -> Derived:
    large = [name for name, shape in derived.shapes.items() if math.prod(shape) > _MOST_MOVED]
    lost = [
        name
        for own in derived.readings
        for each in own
        if each.role != "labels" and each.unit.members[0] in large
        for name in each.unit.members
    ]
    readings, signed = (
        [[each for each in own if each.unit.members[0] not in lost] for own in part]
        for part in (derived.readings, derived.signed)
    )
    return derived._replace(
        readings=readings, signed=signed, recomputed=[*derived.recomputed, *dict.fromkeys(lost)]
    )
