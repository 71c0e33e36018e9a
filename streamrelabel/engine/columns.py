"""Between a `Choice` and the form that a method works in: one permutation of all the sets' columns."""

import numpy as np

from streamrelabel.draws import SIGN, Choice, Values, permutation_part
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch


def as_choice(layout: Layout, batch: Batch, found: Values) -> Choice:
    """`found` holds the parts that standardised the draws. The choice may share the batch's arrays."""
    if not layout.transform_size:
        return Choice(batch.permutation, batch.margin, batch.flags)
    parts = {
        permutation_part(name): batch.permutation[:, span] - span.start for name, span in layout.spans.items()
    }
    if layout.options.signed:
        parts[SIGN] = batch.signs[:, slice(None) if layout.options.sign_groups else 0, : layout.k]
    choice = Choice(parts[permutation_part("k")], batch.margin, batch.flags)
    return layout.choice_of(choice, {**parts, **found})


def fill_batch(layout: Layout, batch: Batch, choice: Choice) -> None:
    """Undo `as_choice`. Raises ValueError unless it holds permutations, as kernels check no index."""
    for letter, permutation in layout.permutations(choice).items():
        identity = np.broadcast_to(np.arange(layout.sets[letter]), (len(batch.flags), layout.sets[letter]))
        if not np.array_equal(np.sort(permutation), identity):
            raise ValueError(f"a row is not a permutation of 0 to {layout.sets[letter] - 1}")
        batch.permutation[:, layout.spans[letter]] = permutation + layout.spans[letter].start
    if layout.options.signed:
        batch.signs[..., : layout.k] = layout.parts(choice)[SIGN].reshape(-1, layout.sign_groups, layout.k)
