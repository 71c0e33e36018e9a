"""Variables that belong to the components and do not switch, which shows that the labels did not.

If two standard deviations change places while their means stay far apart, the chain has found another mode.
Exchanging them back would be no symmetry. But a variable that all components share stays in place too, so
it takes more than a length of K to make a sibling.
"""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference import names
from streamrelabel.layout.inference.readings import SHARED, Reading
from streamrelabel.layout.inference.switching import LabelSet, Sample
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.inference.weighing import Weighed

_STANDARD_ERRORS = 4


def siblings_that_stay(
    sample: Sample, label_sets: Sequence[LabelSet], weighed: dict[Term, Weighed]
) -> dict[Term, Reading]:
    """Return the siblings that tell the components apart and stay in place, with their usual readings."""
    movers = {term: each.chosen for term, each in weighed.items() if each.surely_moves}
    # Allocations that switch are label switching itself.
    if len(label_sets) != 1 or any(reading.role == "labels" for reading in movers.values()):
        return {}
    alignment = label_sets[0].alignment
    staying = {
        term: usual
        for term, each in weighed.items()
        if each.chosen == SHARED
        and (usual := sample.usual_reading(term, alignment.k)).role == "components"
        and usual not in each.allowed
        and not any(_is_reordered(term, mover) for mover in movers)
    }
    dims = {term.dims[axis] for term, reading in movers.items() for axis in reading.marked} - {None}
    if dims:
        on_dims = {term: each for term, each in staying.items() if term.dims[each.marked[0]] in dims}
        # Each label may also have a hyperparameter or a summary of its own, beside parameters that switch.
        return on_dims if len(on_dims) >= len(movers) or _completes(on_dims, movers) else {}
    alike = {term: each for term, each in staying.items() if any(_is_alike(term, mover) for mover in movers)}
    if len(movers) == 1 and _favours_one_labelling(alignment.permutation):
        return alike
    return _completes(alike, movers)


def _completes(staying: dict[Term, Reading], movers: dict[Term, Reading]) -> dict[Term, Reading]:
    """Return those named as the location or scale that the movers lack, if all those are named as parts."""
    parts = {_part(term) for term in movers}
    if None in parts:
        return {}
    return {term: each for term, each in staying.items() if _part(term) not in {None, "weights", *parts}}


def _part(term: Term) -> str | None:
    if term.is_weights or (term.is_proportion and term.is_named(names.WEIGHTS)):
        return "weights"
    if term.is_named(names.SCALES) and term.draws.min() > 0:
        return "scale"
    return "location" if term.is_named(names.LOCATIONS) else None


def _is_alike(term: Term, other: Term) -> bool:
    """Whether two terms have one shape, and their labels in the same place: in the name, or on an axis."""
    return (term.shape, term.marks) == (other.shape, other.marks)


def _is_reordered(term: Term, other: Term) -> bool:
    """Whether a term has another's values in every draw, as a sorted copy does."""
    flat = [np.sort(each.draws.reshape(len(each.draws), -1)) for each in (term, other)]
    return flat[0].shape == flat[1].shape and np.allclose(flat[0], flat[1], rtol=1e-3)


def _favours_one_labelling(permutation: Array) -> bool:
    """Under a symmetry, a slot keeps its commonest label for no longer at a time than it keeps the others."""
    for labels in permutation.T:
        is_usual = labels == np.bincount(labels).argmax()
        spells = np.diff(np.flatnonzero(np.diff(is_usual)))[int(is_usual[0]) :]  # from one with that label
        is_longer = np.sign(spells[:-1:2] - spells[1::2])
        if is_longer.sum() > _STANDARD_ERRORS * np.sqrt(np.count_nonzero(is_longer)):
            return True
    return False
