"""Variables, and the families of them that a loop makes, such as ``chol_a`` and ``chol_b``."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values

_TOKEN = re.compile(r"[0-9]+|[A-Z]?[a-z]+|[A-Z]")


class Unit(NamedTuple):
    """One variable, or a family that is seen as one array with a further, leading axis."""

    members: tuple[str, ...]
    #: A family's names are these two with one of `tokens` between.
    ends: tuple[str, str] = ("", "")
    tokens: tuple[str, ...] = ()

    def stack(self, points: Values) -> Array:
        if self.tokens:
            return np.stack([points[name] for name in self.members], axis=1)
        return points[self.members[0]]

    def unstack(self, array: Array) -> dict[str, Array]:
        if self.tokens:
            return {name: array[:, place] for place, name in enumerate(self.members)}
        return {self.members[0]: array}

    def name(self, letter: str = "k") -> str:
        """Return the name as a pattern has it. Only the set k can list its labels."""
        if not self.tokens:
            return self.members[0]
        slot = ",".join(self.tokens) if letter == "k" else letter
        return f"{self.ends[0]}{{{slot}}}{self.ends[1]}"


def single(names: Iterable[str]) -> list[Unit]:
    return [Unit((name,)) for name in names]


def families(kinds: Mapping[str, object]) -> list[Unit]:
    """Return the families among variables, the likeliest first. Members must be of one kind.

    >>> [unit.name() for unit in families({"mu2": 0, "mu1": 0, "sd_low": 1, "sd_high": 1, "w": 2})]
    ['mu{1,2}', 'sd_{low,high}']
    """
    tokens: dict[tuple[str, str, object], list[str]] = defaultdict(list)
    for name, kind in kinds.items():
        for found in _TOKEN.finditer(name):
            tokens[name[: found.start()], name[found.end() :], kind].append(found.group())
    units = []
    for (before, after, _), own in tokens.items():
        numbers = sorted(filter(str.isdigit, own), key=int)
        words = [token for token in own if not token.isdigit()] if before or after else []
        # mu0 may be the prior mean of mu1 and mu2.
        for labels in (numbers, numbers[1:] if numbers[:1] == ["0"] else [], words):
            if len(labels) > 1:
                members = tuple(before + label + after for label in labels)
                units.append(Unit(members, (before, after), tuple(labels)))
    return sorted(units, key=lambda unit: (not unit.tokens[0].isdigit(), not unit.ends[0]))


def arrangements(kinds: Mapping[str, object], k: int) -> list[list[Unit]]:
    """Return the ways to divide variables into units for K labels: with families, then without."""
    every = families(kinds)
    fitting = [unit for unit in every if len(unit.members) == k]
    fitting += [unit for unit in every if len(unit.members) == k - 1 and unit.tokens[0].isdigit()]
    ways: list[list[Unit]] = []
    # The labels in the names are likeliest to be the same in every family.
    alike = ([unit for unit in fitting if unit.tokens == first.tokens] for first in fitting)
    for candidates in (fitting, *alike, []):
        owners: dict[str, Unit] = {}
        for unit in candidates:
            if owners.keys().isdisjoint(unit.members):
                owners |= dict.fromkeys(unit.members, unit)
        way = list(dict.fromkeys(owners.get(name, Unit((name,))) for name in kinds))
        ways += [way] * (way not in ways)
    return ways
