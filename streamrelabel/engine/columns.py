"""Between a `Choice` and the form that a method works in: one permutation of all the sets' columns."""

import numpy as np

from streamrelabel.draws import FLAGGED, ROTATION, SIGN, Array, Choice, Values, permutation_part
from streamrelabel.engine.varimax import varimax
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch


def as_choice(layout: Layout, batch: Batch, rotation: Array | None = None) -> Choice:
    """The choice may share the batch's arrays."""
    if not layout.transform_size:
        return Choice(batch.permutation, batch.margin, batch.flags)
    parts = {
        permutation_part(name): batch.permutation[:, span] - span.start for name, span in layout.spans.items()
    }
    parts[SIGN] = batch.signs[:, : layout.k]
    if rotation is not None:
        parts[ROTATION] = np.where(batch.flags[:, None, None] & FLAGGED, np.eye(layout.k), rotation)
    return Choice(parts[permutation_part("k")], batch.margin, batch.flags, layout.transform_of(parts))


def fill_batch(layout: Layout, batch: Batch, choice: Choice) -> None:
    """Undo `as_choice`. Raises ValueError unless it holds permutations, as kernels check no index."""
    for letter, permutation in layout.permutations(choice).items():
        identity = np.broadcast_to(np.arange(layout.sets[letter]), (len(batch.flags), layout.sets[letter]))
        if not np.array_equal(np.sort(permutation), identity):
            raise ValueError(f"a row is not a permutation of 0 to {layout.sets[letter] - 1}")
        batch.permutation[:, layout.spans[letter]] = permutation + layout.spans[letter].start
    if layout.options.signed:
        batch.signs[:, : layout.k] = layout.parts(choice)[SIGN]


def find_rotation(layout: Layout, values: Values) -> Array:
    """With `rotate`, each draw's loadings are turned to varimax before the method sees them."""
    loadings = next(group for group in layout.components if group.answers_to(layout.options.signed[0]))
    return varimax(loadings.by_component(values))
