"""Offline relabelling: passes over a finished run until no permutation changes."""

import itertools
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamrelabel.draws import Choice, Chunk, Pairs
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.saved_choices import SavedChoices
from streamrelabel.errors import StreamWarning
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options

MOST_PASSES = 100


def refine(
    schema: Schema,
    options: Options,
    chunks: Callable[[], Iterable[Chunk]],
    on_pass: Callable[[int, int], None] | None = None,
) -> Iterator[tuple[Chunk, Choice]]:
    """Relabel the draws again and again, each time against a reference fitted to all of them.

    `chunks` must give the same draws at every call. After each pass, `on_pass` is told its number
    and how many permutations it changed; the first pass is the online one, and counts the draws that it
    permutes. Yields the last pass, in which nothing is provisional. A long run's choices wait in a
    temporary file, so memory is bounded.
    """
    engine = Engine(schema, options)
    earlier: Pairs = ((chunk, engine.layout.identity(len(chunk.logp))) for chunk in chunks())
    with SavedChoices() as one, SavedChoices() as other:
        for number, saved in enumerate(itertools.cycle([one, other]), 1):
            changes: list[int] = []
            deque(saved.recording(_chosen_again(engine, earlier, changes)), maxlen=0)
            earlier, changed = saved.replay(chunks()), sum(changes)
            if on_pass:
                on_pass(number, changed)
            if number > 1 and not changed:
                break
            if number == MOST_PASSES:
                message = (
                    f"{changed:,} permutations were still changing after {number} passes: keeping the last"
                )
                warnings.warn(message, StreamWarning, stacklevel=2)
                break
            engine.begin_pass()
        yield from earlier


def _chosen_again(engine: Engine, earlier: Pairs, changes: list[int]) -> Iterator[tuple[Chunk, Choice]]:
    """Yield each chunk with a new choice, and add to `changes` how many of its draws that moves."""
    for chunk, old in earlier:
        new = engine.relabel(chunk)
        differs = (new.permutation != old.permutation).any(axis=1)
        if new.transform is not None:  # which may keep a raw NaN
            differs |= ((new.transform != old.transform) & ~np.isnan(new.transform)).any(axis=1)
        changes.append(int(differs.sum()))
        yield chunk, new
