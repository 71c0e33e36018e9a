"""Numbering finished components by a posterior mean, so that two fits can be compared."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from streamrelabel.draws import FLAGGED, WARMUP, Array, Choice, Chunk, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.layout import Layout
from streamrelabel.options import text
from streamrelabel.workflows.offline.passes import Pairs, renumbered
from streamrelabel.workflows.offline.saved_choices import SavedChoices


class Sorting:
    """What `sort` asks for: ``"mu"`` for rising means, or ``"-w"`` for falling ones.

    Of a component's several values the first counts. Labels count by how many observations they have.
    """

    def __init__(self, layout: Layout, sort: str, discard: int = 0) -> None:
        self._layout, self._discard = layout, discard
        self._sign = -1 if text("sort", sort).startswith("-") else 1
        self._read = _reader(layout, sort.removeprefix("-"))

    def apply(self, pairs: Pairs, again: Callable[[], Iterable[Chunk]]) -> Iterator[tuple[Chunk, Choice]]:
        """Go through the pairs, then yield the same chunks read `again`, with their choices renumbered."""
        with SavedChoices() as saved:
            order = self._order(saved.recording(pairs))
            for chunk, choice in saved.replay(again()):
                yield chunk, renumbered(choice, order)

    def _order(self, pairs: Pairs) -> Array:
        """Return the present label of each sorted component, from the draws that the report summarises."""
        totals, counts = np.zeros((2, 2, self._layout.k))
        for chunk, choice in pairs:
            values = np.take_along_axis(self._read(chunk.values), choice.permutation, axis=1)
            usable = np.isfinite(values) & (choice.flags & FLAGGED == 0)[:, None]
            early = (choice.flags & WARMUP != 0) | (chunk.start + np.arange(len(values)) < self._discard)
            for stage, rows in enumerate((~early, early)):
                totals[stage] += values.sum(axis=0, where=usable & rows[:, None], dtype=float)
                counts[stage] += usable[rows].sum(axis=0)
        stage = 0 if counts[0].any() else 1  # a run that is still warming up has nothing better
        with np.errstate(invalid="ignore"):
            return np.argsort(self._sign * totals[stage] / counts[stage], kind="stable")


def sort_pairs(
    layout: Layout, pairs: Sequence[tuple[Chunk, Choice]], sort: str, discard: int = 0
) -> list[tuple[Chunk, Choice]]:
    """Renumber raw draws that are in memory, by one permutation composed with each draw's own."""
    return list(Sorting(layout, sort, discard).apply(pairs, lambda: (chunk for chunk, _ in pairs)))


def check_sort(layout: Layout, sort: str | None) -> None:
    """Refuse, before any work is done, a name that cannot be sorted by."""
    if sort is not None:
        Sorting(layout, sort)


def _reader(layout: Layout, name: str) -> Callable[[Values], Array]:
    """Return what reads a number for each raw component, shape (draws, K)."""

    def first(values: Values) -> Array:
        return values[name].reshape(len(values[name]), -1)[:, 0].astype(float)

    def sizes(values: Values) -> Array:
        labels = values[name].reshape(len(values[name]), -1) - layout.options.label_base
        return np.stack([(labels == label).sum(axis=1) for label in range(layout.k)], axis=1)

    if group := next((group for group in layout.groups if group.answers_to(name) and group.width), None):
        return lambda values: group.by_component(values)[:, 0]
    if name in layout.complements:
        return lambda values: np.stack([first(values), 1 - first(values)], axis=1)
    if name in layout.labels:
        return sizes
    known = [*(group.stem for group in layout.groups), *layout.complements, *layout.labels]
    raise InputError(f"sort names {name!r}, which carries no label: {did_you_mean(name, known)}")
