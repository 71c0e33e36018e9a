"""Numbering finished components by a posterior mean, so that two fits can be compared."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from streamrelabel.draws import FLAGGED, Array, Choice, Chunk, Pairs, Values
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.keywords import Names
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.own_names import Index, OwnNames
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import text


def sort_names(sort: Names) -> list[str]:
    """Check the form of `sort`, which is one name, several or None."""
    several = sort if isinstance(sort, Iterable) and not isinstance(sort, str) else [sort]
    return [text("sort", name) for name in several if name is not None]


def within_groups(order: Array, groups: list[list[int]] | None) -> Array:
    """Return the nearest order that moves a label only within its group, if a model gives any groups."""
    kept = np.arange(len(order))
    for group in [kept.tolist()] if groups is None else groups:
        kept[group] = order[np.isin(order, group)]
    return kept


class Sorting:
    """What `sort` asks for: ``"mu"`` for rising means, or ``"-w"`` for falling ones, a name a label set."""

    def __init__(
        self,
        layout: Layout,
        own: OwnNames,
        sort: Names,
        discard: int = 0,
        groups: Mapping[str, list[list[int]]] | None = None,
    ) -> None:
        """Where a label set has `groups`, each of those is sorted within its own places."""
        self._layout, self._discard, self._groups = layout, discard, groups or {}
        self._means: dict[str, _Means] = {}
        self.names = sort_names(sort)
        for name in self.names:
            means = _Means(layout, own, name)
            if (earlier := self._means.setdefault(means.letter, means)) is not means:
                raise InputError(
                    f"sort names {earlier.name} and {means.name}, of the same components: give one"
                )

    def apply(self, pairs: Pairs, again: Callable[[], Iterable[Chunk]]) -> Iterator[tuple[Chunk, Choice]]:
        """Go through the pairs, then yield the same chunks read `again`, with their choices renumbered."""
        with SavedChoices() as saved:
            for chunk, choice in saved.recording(pairs):
                self._add(chunk, choice)
            orders = {
                letter: within_groups(means.order(), self._groups.get(letter))
                for letter, means in self._means.items()
            }
            for chunk, choice in saved.replay(again()):
                for letter, order in orders.items():
                    choice = self._layout.renumber(choice, order, letter)
                yield chunk, choice

    def _add(self, chunk: Chunk, choice: Choice) -> None:
        relabelled = self._layout.apply(chunk.values, choice)
        early = chunk.is_early(self._discard)
        for means in self._means.values():
            means.add(relabelled, early, choice.flags & FLAGGED == 0)


def _place_in_component(layout: Layout, group: Group, name: str, index: Index) -> int:
    """Return which of a component's own values an element is, whichever component it names."""
    in_name, place = len(group.shape) - len(layout.schema[name].shape), 0
    for axis, (position, length) in enumerate(zip(index, layout.schema[name].shape, strict=True), in_name):
        if axis not in group.axes:
            place = place * length + (position or 0)
    return place


class _Means:
    """Each component's mean of one value: the one named, a variable's first, or its count of labels."""

    def __init__(self, layout: Layout, own: OwnNames, given: str) -> None:
        self.name = name = given.removeprefix("-")
        self._layout, self._sign = layout, 1 if name == given else -1
        self._group = next((group for group in layout.groups if group.answers_to(name) and group.width), None)
        self._value = 0
        if not self._group and (found := own.find(name)):
            self._group = next((group for group in layout.groups if found[0] in group.members), None)
            self._value = _place_in_component(layout, self._group, *found) if self._group else 0
        if not self._group and name not in (*layout.complements, *layout.labels):
            if name.rpartition("[")[0] in layout.changed:
                raise InputError(f"sort names {name!r}, {own.hint(name, ())}")
            known = [*(group.stem for group in layout.groups), *layout.complements, *layout.labels]
            raise InputError(f"sort names {name!r}, which carries no label: {did_you_mean(name, known)}")
        self.letter = self._group.letters[0] if self._group else layout.label_sets.get(name, FIRST)
        #: Of the draws that the report summarises, and of the earlier ones.
        self._totals, self._counts = np.zeros((2, 2, layout.sets[self.letter]))

    def add(self, relabelled: Values, early: Array, usable: Array) -> None:
        values = self._by_component(relabelled)
        known = np.isfinite(values) & usable[:, None]
        for stage, rows in enumerate((~early, early)):
            self._totals[stage] += values.sum(axis=0, where=known & rows[:, None], dtype=float)
            self._counts[stage] += known[rows].sum(axis=0)

    def order(self) -> Array:
        """Return the present label of each sorted component."""
        stage = 0 if self._counts[0].any() else 1  # a run that is still warming up has nothing better
        with np.errstate(invalid="ignore"):
            return np.argsort(self._sign * self._totals[stage] / self._counts[stage], kind="stable")

    def _by_component(self, values: Values) -> Array:
        if self._group:
            return self._group.by_component(values)[:, self._value]
        flat = values[self.name].reshape(len(values[self.name]), -1).astype(float)
        if self.name in self._layout.complements:
            return np.stack([flat[:, 0], 1 - flat[:, 0]], axis=1)
        labels = self._layout.options.label_base + np.arange(self._layout.sets[self.letter])
        return np.stack([(flat == label).sum(axis=1) for label in labels], axis=1)
