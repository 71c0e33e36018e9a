"""The numbering and signs under which new choices agree best with the published ones."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.draws import FLAGGED, PROVISIONAL, SIGN, WARMUP, Array, Choice, Chunk, Pairs
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.workflows.offline.passes import BeginPass
from streamrelabel.workflows.offline.record import Remembered

_UNSETTLED_WEIGHT = 1e-6  # warm-up and provisional draws decide the labels' meaning only if no others can


def in_published_numbering(
    layout: Layout, pairs: Pairs, published: Remembered, begin: BeginPass
) -> Iterator[tuple[Chunk, Choice]]:
    """Number the components of new choices so that most draws keep the labels they were published with."""
    if layout.method == "order":  # which gives each label a meaning of its own
        yield from pairs
        return
    agreement = Agreement(layout)
    with SavedChoices() as saved:
        for (_, new), (_, old) in zip(saved.recording(pairs), published.pairs(), strict=True):
            agreement.add(old, new)
        for chunk, choice in saved.replay(published.chunks(begin("Reading", published.size))):
            yield chunk, agreement.renumber(choice)


class Agreement:
    """``votes[j, l]`` counts the draws in which published label j and new label l are the same component."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._votes = {letter: np.zeros((size, size)) for letter, size in layout.sets.items()}
        #: For each group of signs: those draws, less twice the ones of other sign.
        self._same_sign = np.zeros((layout.k, layout.k, layout.sign_groups))

    def add(self, old: Choice, new: Choice) -> None:
        weight = np.where(old.flags & (WARMUP | PROVISIONAL), _UNSETTLED_WEIGHT, 1.0)[:, None]
        weight[(old.flags | new.flags) & FLAGGED != 0] = 0
        before, after = self._layout.permutations(old), self._layout.permutations(new)
        for letter, votes in self._votes.items():
            new_label = np.take_along_axis(np.argsort(after[letter]), before[letter], axis=1)
            cells = (np.arange(len(votes)), new_label)
            np.add.at(votes, cells, weight)
            if letter == FIRST and self._layout.options.signed:
                shape = (len(weight), self._layout.sign_groups, len(votes))
                old_sign, new_sign = (self._layout.parts(each)[SIGN].reshape(shape).mT for each in (old, new))
                same = old_sign * np.take_along_axis(new_sign, new_label[..., None], 1)
                np.add.at(self._same_sign, cells, weight[..., None] * same)

    def renumber(self, choice: Choice) -> Choice:
        """Return a new choice in the published numbering, once all the draws have been added."""
        layout = self._layout
        for letter, order in self._orders.items():
            choice = layout.renumber(choice, order, letter)
        if not layout.options.signed:
            return choice
        turned = self._same_sign[np.arange(layout.k), self._orders[FIRST]].T < 0
        parts = layout.parts(choice)
        return layout.choice_of(choice, parts | {SIGN: np.where(turned, -parts[SIGN], parts[SIGN])})

    @cached_property
    def _orders(self) -> dict[str, Array]:
        return {
            letter: linear_sum_assignment(votes, maximize=True)[1] for letter, votes in self._votes.items()
        }
