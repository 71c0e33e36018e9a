"""Numbering a fit's components as an earlier fit's are, whose K and observations may differ."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.clustering.likeness import Likeness, described
from streamrelabel.clustering.matching import Match, explained, match_memberships, match_parameters
from streamrelabel.components.reference import Summary, pairing_costs
from streamrelabel.draws import FLAGGED, SIGN, Array, Choice, Chunk, Pairs, Values
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.own_names import OwnNames
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.turns import on_circle
from streamrelabel.workflows.offline.observations import Known, Observations
from streamrelabel.workflows.offline.sorting import within_groups

_RELATED = 0.5  # of their variance: memberships that explain less of each other are of other observations
_MOST_SIGN_GROUPS = 10


class Portrait:
    """What a fit's components are like: their members, and the posterior of their own values."""

    def __init__(self, layout: Layout, own: OwnNames, discard: int, known: Known) -> None:
        self.layout, self.own, self._discard = layout, own, discard
        self.observations = {
            letter: Observations(layout, own, discard, known, letter) for letter in layout.sets
        }
        #: By label set and variable: counts, sums and sums of squares about a first draw, and that draw.
        self._sums: dict[tuple[str, str], Array] = {}

    def add(self, chunk: Chunk, choice: Choice) -> None:
        for each in self.observations.values():
            each.collector.add(chunk, choice)
        rows = ~chunk.is_early(self._discard) & (choice.flags & FLAGGED == 0)
        if rows.any():
            values = {**chunk.values, **self.layout.apply(chunk.values, choice, labels=False)}
            for key, own in self._own_values(values):
                own = own[rows].astype(float)
                sums = self._sums.setdefault(
                    key, np.stack([*np.zeros((3, *own.shape[1:])), np.nan_to_num(own[0])])
                )
                known = np.isfinite(own)
                own = np.where(known, own - sums[3], 0)
                sums[:3] += known.sum(axis=0), own.sum(axis=0), (own**2).sum(axis=0)

    def summaries(self, letter: str) -> dict[str, Summary]:
        found = {}
        for (each, name), (count, total, squares, origin) in self._sums.items():
            if each == letter:
                with np.errstate(invalid="ignore"):
                    found[name] = Summary(
                        origin + total / count, (squares / count - (total / count) ** 2).clip(0)
                    )
        return found

    def _own_values(self, values: Values) -> Iterator[tuple[tuple[str, str], Array]]:
        """Yield (draws, values, K) for each label set and variable."""
        layout = self.layout
        periods = layout.angles.periods if layout.angles else {}
        for group in layout.components:
            for letter in dict.fromkeys(group.letters):
                own, period = group.by_component(values, letter), periods.get(group.members[0])
                yield (letter, group.stem), on_circle(own, period) if period else own
        for name in layout.complements:
            weight = values[name].reshape(len(values[name]), -1)
            yield (FIRST, name), np.stack([weight, 1 - weight], axis=-1)


class Numbering:
    """A stage of the pipeline. `likeness` is filled in by the time that it yields its first chunk."""

    def __init__(
        self, earlier: Portrait, later: Portrait, groups: Mapping[str, list[list[int]]] | None = None
    ) -> None:
        """Where a label set has `groups`, each label stays within its own."""
        self._earlier, self._later, self._groups = earlier, later, groups or {}
        self.likeness: list[Likeness] = []

    def apply(self, pairs: Pairs, again: Callable[[], Iterable[Chunk]]) -> Iterator[tuple[Chunk, Choice]]:
        """Go through the pairs, then yield the same chunks read `again`, with their choices renumbered."""
        layout = self._later.layout
        with SavedChoices() as saved:
            for chunk, choice in saved.recording(pairs):
                self._later.add(chunk, choice)
            matches = {
                letter: self._match(letter) for letter in layout.sets if letter in self._earlier.layout.sets
            }
            for chunk, choice in saved.replay(again()):
                for letter, (order, signs) in matches.items():
                    if letter == FIRST and layout.options.signed:
                        parts = layout.parts(choice)
                        choice = layout.choice_of(
                            choice, parts | {SIGN: parts[SIGN] * signs.reshape(parts[SIGN].shape[1:])}
                        )
                    choice = layout.renumber(choice, order, letter)
                yield chunk, choice

    def _match(self, letter: str) -> tuple[Array, Array]:
        """Return a label set's new order, and the signs (groups, K) that come before it."""
        parameters, bits = self._shared_parameters(letter)
        memberships, by = self._shared_memberships(letter, is_needed=not parameters), "memberships"
        match = match_memberships(*memberships) if memberships else None
        groups = self._later.layout.sign_groups
        signs = np.ones((groups, self._later.layout.sets[letter]), np.int8)
        if parameters:
            earlier, later = parameters
            if bits.any():
                signs, later = _signed_like(earlier, later, bits, groups, match)
            if not match:
                match, by = match_parameters(earlier, later), "parameters"
        if not match:
            raise InputError(
                "like has nothing in common with these draws to match the components by: it needs a "
                "variable of the same name and shape, or memberships of the same observations"
            )
        names = self._earlier.own.components(letter), self._later.own.components(letter)
        order = within_groups(match.order, self._groups.get(letter))
        self.likeness.append(described(match, order, letter, by, *names))
        return order, signs

    def _shared_parameters(self, letter: str) -> tuple[tuple[Summary, Summary] | None, Array]:
        """Return both fits' summaries of the values that both have, and each value's groups of signs."""
        earlier, later = self._earlier.summaries(letter), self._later.summaries(letter)
        names = [
            name for name in later if name in earlier and len(earlier[name].mean) == len(later[name].mean) > 0
        ]
        if not names:
            return None, np.zeros(0, int)
        one, other = (
            Summary(*map(np.concatenate, zip(*(each[name] for name in names), strict=True)))
            for each in (earlier, later)
        )
        groups = self._later.layout.components if letter == FIRST else ()
        signed = {group.stem: group.signed for group in groups if group.letters.count(FIRST) % 2}
        return (one, other), np.repeat(
            [signed.get(name, 0) for name in names], [len(later[name].mean) for name in names]
        )

    def _shared_memberships(self, letter: str, *, is_needed: bool) -> tuple[Array, Array] | None:
        """Return both fits' memberships of the same observations, which are found by their names.

        Numbers name the same observations only in lists of one length, unless nothing else can be compared.
        """
        fits = self._earlier.observations[letter], self._later.observations[letter]
        if not all(each.if_known for each in fits):
            return None
        one, other = (np.nan_to_num(each.memberships.probability) for each in fits)
        if all(isinstance(axis, range) for each in fits for axis in each.axes.values()):
            is_listed = all(len(each.axes) == 1 for each in fits)
            count = min(len(one), len(other)) if len(one) == len(other) or (is_needed and is_listed) else 0
            one, other = one[:count], other[:count]
        else:
            first, second = (
                {
                    tuple(map(str, names)): row
                    for row, names in enumerate(itertools.product(*each.axes.values()))
                }
                for each in fits
            )
            shared = [names for names in second if names in first]
            one, other = one[[first[each] for each in shared]], other[[second[each] for each in shared]]
            if not is_needed and 2 * len(shared) < min(len(first), len(second)):
                return None
        return (one, other) if len(one) and (is_needed or explained(one, other) >= _RELATED) else None


def _signed_like(
    earlier: Summary, later: Summary, bits: Array, groups: int, match: Match | None
) -> tuple[Array, Summary]:
    """Return the signs (groups, K) that bring each component nearest its partner, and its summary."""
    patterns = np.arange(2 ** min(groups, _MOST_SIGN_GROUPS))
    flips = 1 - 2.0 * (np.bitwise_count(patterns[:, None] & bits) % 2)
    costs = np.stack([pairing_costs(earlier, later.mean * flip[:, None], later.variance) for flip in flips])
    if match:
        columns = np.flatnonzero(match.partner >= 0)
        rows = match.partner[columns]
    else:
        rows, columns = linear_sum_assignment(costs.min(axis=0))
    chosen = np.zeros(later.mean.shape[1], int)
    chosen[columns] = costs[:, rows, columns].argmin(axis=0)
    signs = 1 - 2 * (chosen >> np.arange(groups)[:, None] & 1)
    return signs.astype(np.int8), later._replace(mean=later.mean * flips[chosen].T)
