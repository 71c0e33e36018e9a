"""Giving finished draws the rules for whichever of their variables are functions of the components."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamrelabel.draws import Choice, Chunk, Pairs
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.rules import could_recompute, with_rules
from streamrelabel.thinned import sample_chains

_DRAWS = (48, 400)
_VALUES = 2**20


def with_found_rules(layout: Layout, read: Callable[[], Iterable[Chunk]], discard: int) -> Layout:
    """Return the layout with the rules that a sample of the draws shows. They are `read` only if need be."""
    if not could_recompute(layout):
        return layout
    wanted = np.clip(_VALUES // sum(variable.size for variable in layout.schema.values()), *_DRAWS)
    if not (chains := sample_chains(read(), int(wanted), discard)):
        return layout
    return with_rules(
        layout, {name: np.concatenate([each[name] for each in chains]) for name in layout.schema}
    )


def under_rules(layout: Layout, earlier: Layout, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
    """Carry choices over from an `earlier` layout, which differs only in what it recomputes."""
    for chunk, choice in pairs:
        replaced = layout.recomputing.find(chunk.values) if layout.recomputing else {}
        yield chunk, layout.choice_of(choice, earlier.parts(choice) | replaced)
