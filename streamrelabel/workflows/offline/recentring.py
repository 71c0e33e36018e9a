"""Keeping finished angles about the mean direction of all their draws, which a live run cannot yet know."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamrelabel.draws import FLAGGED, Choice, Chunk, Pairs
from streamrelabel.engine.directions import mean_direction, unit_vectors
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.layout.layout import Layout


def recentred(
    layout: Layout, pairs: Pairs, again: Callable[[], Iterable[Chunk]], discard: int
) -> Iterator[tuple[Chunk, Choice]]:
    """Go through the pairs, then yield the same chunks read `again`, with new turns.

    Each mean direction is taken in the sampler's own range: from 0 to a turn, or if the angle is ever
    negative, within half a turn of 0. An angle with no clear direction is kept in that range.
    """
    assert layout.angles
    columns = layout.angles.columns
    sums, least = np.zeros((3, columns.size)), np.zeros((1, columns.size))
    with SavedChoices() as saved:
        for chunk, choice in saved.recording(pairs):
            angles = layout.labelled_angles(chunk.values, choice)
            angles = angles[~chunk.is_early(discard) & (choice.flags & FLAGGED == 0)]
            sums += unit_vectors(angles).sum(axis=0)
            least = np.fmin(least, np.fmin.reduce(angles, axis=0, initial=0))
        starts = {name: 0 * each - 0.5 * (each < 0).any() for name, each in columns.split(least).items()}
        start, direction = columns.join(starts), mean_direction(sums)
        centres = start + np.where(np.isnan(direction), 0.5, (direction - start) % 1)
        for chunk, choice in saved.replay(again()):
            yield chunk, layout.with_turns(choice, centres - layout.labelled_angles(chunk.values, choice))
