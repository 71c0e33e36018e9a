"""Stick-breaking fractions, which have an entry for each component but are not exchangeable."""

from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import Values
from streamrelabel.layout.inference.terms import ROUNDING, Term, terms_of
from streamrelabel.layout.recomputing import weights_of


def stick_fractions(values: Values) -> list[str]:
    """Return the variables whose cumulative products give another's weights. Arrays have a draw axis.

    >>> stick_fractions({"v": np.array([[0.5, 0.4]]), "w": np.array([[0.5, 0.2, 0.3]])})
    ['v']
    """
    return [name for term in sticks_among(terms_of(values, {})) for name in term.members]


def sticks_among(terms: Sequence[Term]) -> list[Term]:
    vectors = [term for term in terms if could_be_sticks(term) or term.is_weights]
    return [
        term
        for term in vectors
        if could_be_sticks(term) and any(_gives(term, other) for other in vectors if other is not term)
    ]


def could_be_sticks(term: Term) -> bool:
    return len(term.shape) == 1 and term.is_proportion and not term.is_weights


def _gives(fractions: Term, weights: Term) -> bool:
    """The last weight may take what is left of the stick, or all may be scaled to sum to 1."""
    k = weights.shape[0]
    if k - fractions.shape[0] not in (0, 1) or k < 2:
        return False
    implied = weights_of(fractions.draws, k)
    scaled = implied / implied.sum(axis=1, keepdims=True).clip(1e-300)
    errors = [abs(each - weights.draws)[:, : max(k - 1, 2)].max(axis=1) for each in (implied, scaled)]
    return any(np.quantile(error, 0.9) < ROUNDING for error in errors)
