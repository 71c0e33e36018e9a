"""The draws that a relabelling has changed, and the model's own derived values for them."""

from dataclasses import replace

import numpy as np

from streamrelabel.asking.density import join, take
from streamrelabel.asking.findings import Found
from streamrelabel.asking.verification import Verifier
from streamrelabel.diagnostics.findings import listing
from streamrelabel.draws import FLAGGED, REPLACED, WARMUP, Array, Choice, Chunk, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.workflows.asked.labelling import Pair

_VERIFIED_DRAWS = 32


def some_moved(layout: Layout, pairs: list[Pair]) -> tuple[Values, Choice]:
    """Return an even sample of the draws after warm-up that were changed, or of any if none was."""
    marks = [_is_moved(layout, choice) & (choice.flags & WARMUP == 0) for _, choice in pairs]
    if not any(each.any() for each in marks):
        marks = [choice.flags & FLAGGED == 0 for _, choice in pairs]
    step = max(sum(int(each.sum()) for each in marks) // _VERIFIED_DRAWS, 1)
    parts = [(*pair, np.flatnonzero(each)[::step]) for pair, each in zip(pairs, marks, strict=True)]
    draws = join([take(chunk.values, rows) for chunk, _, rows in parts])
    return draws, Choice.join(choice.rows(rows) for _, choice, rows in parts)


def with_stale_values(found: Found, layout: Layout, draws: Values) -> tuple[Layout, str | None]:
    """Return the layout in which the model supplies whatever the options leave stale, and any fault.

    The model also takes over from a rule that the draws suggested, if that is not quite right.
    """
    stale, wrong = Verifier(found, layout).stale(draws)
    rules = [rule for rule in layout.options.recomputed if not {*rule["variables"]} & {*wrong}]
    if len(rules) < len(layout.options.recomputed):
        fewer = Layout(layout.schema, replace(layout.options, recomputed=tuple(rules)))
        return with_stale_values(found, fewer, draws)
    fault = f"{listing(wrong)} must move in another way, or not at all" if wrong else None
    return Layout(layout.schema, replace(layout.options, supplied=tuple(stale))) if stale else layout, fault


def recomputed(verifier: Verifier, layout: Layout, chunk: Chunk, choice: Choice) -> Pair:
    """Carry a choice over from the verifier's layout to that of `with_stale_values`."""
    if layout is verifier.layout:
        return chunk, choice
    parts = verifier.layout.parts(choice) | (
        layout.recomputing.find(chunk.values) if layout.recomputing else {}
    )
    if layout.supplied:
        values = {name: chunk.values[name].copy() for name in layout.supplied.variables}
        if len(rows := np.flatnonzero(_is_moved(verifier.layout, choice))):
            new = verifier.relabelled(take(chunk.values, rows), choice.rows(rows))
            new = new if new.keys() >= values.keys() else verifier.everything(new)
            for name, array in values.items():
                array[rows] = new[name]
        parts |= layout.supplied.parts(chunk.values, values)
    return chunk, choice._replace(transform=layout.transform_of(parts))


def _is_moved(layout: Layout, choice: Choice) -> Array:
    moved = (choice.permutation != np.arange(layout.k)).any(axis=1)
    parts, identity = layout.parts(choice), layout.parts(layout.identity(1))
    for name in parts.keys() - {REPLACED}:
        moved |= (parts[name] != identity[name]).reshape(len(moved), -1).any(axis=1)
    return np.asarray(moved & (choice.flags & FLAGGED == 0))
