"""A flat vector that holds each component's several values side by side, as emcee's walkers do.

Its entries do change places, but only a block at a time. Taken for so many components, a height and a width
that happen to be alike would be exchanged.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamrelabel.layout.inference.alignment import LARGEST_K
from streamrelabel.layout.inference.readings import SHARED, Reading, fit_of
from streamrelabel.layout.inference.switching import LabelSet, Sample
from streamrelabel.layout.inference.terms import Term

_MOST_SHAPES = 12
_MOST_SHARED = 2  # values after the blocks that belong to no component, such as a baseline and a noise level
# Four components switch in blocks of two by chance in one switch of twelve, and more components less often.
_LEAST_SWITCHES = 3
_LOSS = 0.25  # the share of the flat reading's gain that blocks may lose, since sorting gains by itself


def as_blocks(sample: Sample, label_sets: Sequence[LabelSet]) -> list[dict[str, object]]:
    """Return options that reshape the vector, if blocks explain all the switching that its entries show."""
    vectors = [term for term in sample.terms if term.shape and not term.is_constant]
    if len(vectors) != 1 or len(vectors[0].shape) != 1 or (flat := vectors[0]).is_whole or flat.is_weights:
        return []
    entries = Reading("components", ((0, 0),))
    needed = max((_gain(flat, entries, each) for each in label_sets), default=0) * (1 - _LOSS)
    found: list[tuple[float, dict[str, object]]] = []
    padded: list[tuple[float, dict[str, object]]] = []
    for shape, axis in list(_shapes(flat.shape[0]))[:_MOST_SHAPES]:
        term = Term(flat.pieces, flat.sample[:, : np.prod(shape)].reshape(-1, *shape), flat.members)
        term.dims, reading = (None, None), Reading("components", ((axis, 0),))
        if term.is_padded(axis):  # values that come and go together are a component's
            padded.append((shape[1 - axis], _options(flat, term, axis)))
            continue
        blocks = sample.align({term: reading}, shape[axis])
        if not blocks.alignment.shows_switching or (gain := _gain(term, reading, blocks)) <= needed:
            continue
        switches = np.diff(blocks.alignment.permutation, axis=0).any(axis=1).sum()
        # Otherwise both readings move every value alike, and the plainer is taken.
        if switches >= _LEAST_SWITCHES or not any(
            each.alignment.groups == flat.shape[0] for each in label_sets
        ):
            found.append((gain, _options(flat, term, axis)))
    ranked = [options for _, options in sorted(padded or found, key=lambda pair: -pair[0])]
    return [options for place, options in enumerate(ranked) if options not in ranked[:place]]


def _shapes(length: int) -> Iterator[tuple[tuple[int, int], int]]:
    """Yield each shape of blocks that fills the vector or nearly, with its axis of components."""
    for used in range(length, max(length - _MOST_SHARED - 1, 3), -1):
        for k in (k for k in range(2, min(used // 2, LARGEST_K) + 1) if used % k == 0):
            yield from (((k, used // k), 0), ((used // k, k), 1))


def _gain(term: Term, reading: Reading, label_set: LabelSet) -> float:
    after, before = (fit_of(term, each, [label_set.alignment.permutation]) for each in (reading, SHARED))
    return after.score - before.score


def _options(flat: Term, term: Term, axis: int) -> dict[str, object]:
    name = "".join(flat.pieces).strip("_.") or "x"
    rest = f" shared[{left}]" if (left := flat.shape[0] - np.prod(term.shape)) else ""
    options: dict[str, object] = {
        "columns": f"{name}[{term.shape[0]},{term.shape[1]}]{rest}",
        "components": [f"{name}[:,k]" if axis else f"{name}[k,:]"],
    }
    if left:  # which may move too, as a logit does: naming the components would keep that from being inferred
        return {"columns": options["columns"]}
    return options | ({"padded": True} if term.is_padded(axis) else {})
