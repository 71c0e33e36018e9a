"""A variable that counts the components present, with every slot past it filled by one constant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.terms import Term

_MOST_TRIED = 8
_LEAST_DRAWS = 5  # that have some other count than the commonest


class Count(NamedTuple):
    name: str
    absent: dict[Term, Array]  #: for each term that it counts, marks the values of the absent components


def find_count(terms: Sequence[Term], name: str | None = None) -> Count | None:
    """If the user has given its `name`, the absent slots may hold anything."""
    numbers = [term for term in terms if not term.shape and (term.name == name if name else term.is_whole)]
    for number in numbers[:_MOST_TRIED]:
        counts = number.draws
        if not name and len(counts) - np.unique(counts, return_counts=True)[1].max() < _LEAST_DRAWS:
            continue
        absent = {term: marks for term in terms if (marks := _filled_past(term, counts)) is not None}
        if name and not absent:
            vectors = [each for each in terms if each.shape[:1] >= (counts.max(),) and not each.is_whole]
            k = min((each.shape[0] for each in vectors), default=0)
            absent = {each: _past(each, 0, counts) for each in vectors if each.shape[0] == k}
        if any(not term.is_whole for term in absent):
            return Count(number.name, absent)
    return None


def _filled_past(term: Term, counts: Array) -> Array | None:
    for axis in (axis for axis, length in enumerate(term.shape) if length >= counts.max()):
        filling = term.sample[past := _past(term, axis, counts)]
        if (
            len(filling)
            and (filling == filling[0]).all()
            and (term.sample[~past] == filling[0]).mean() < 0.01
        ):
            return past
    return None


def _past(term: Term, axis: int, counts: Array) -> Array:
    slots = np.indices(term.shape)[axis]
    return np.asarray(slots >= counts.reshape(-1, *[1] * slots.ndim))
