"""What names, dimensions and shapes suggest, for the choices that the draws leave open."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel import limits
from streamrelabel.layout.inference import names
from streamrelabel.layout.inference.readings import Reading
from streamrelabel.layout.inference.sticks import could_be_sticks
from streamrelabel.layout.inference.terms import ROUNDING, Term

#: An axis longer than this is taken to run over observations, unless there are signs that it does not.
MANY = 50


class Signs(NamedTuple):
    """What suggests that some length is K, strongest first, so that the likeliest K compares highest."""

    is_mixture: bool  #: weights, labels, padding or a named dimension, with the components' own parameters
    has_labels: bool
    has_weights: bool
    is_short: bool
    named_parameters: int
    parameters: int


def signs_by_length(terms: Sequence[Term]) -> dict[int, Signs]:
    """Return each length that could be K, the likeliest first."""
    terms = [term for term in terms if not _is_fixed(term) or term.is_allocations]
    lengths = dict.fromkeys(n for term in terms if not term.is_allocations for n in term.shape)
    signs = {k: _signs(terms, k) for k in lengths if 2 <= k <= limits.COMPONENTS}
    return dict(sorted(signs.items(), key=lambda item: item[1], reverse=True))


def _signs(terms: Sequence[Term], k: int) -> Signs:
    having = [term for term in terms if _likely_axes(term, k) and not term.is_allocations]
    weights = [term for term in having if term.is_weights or term.is_stochastic_matrix]
    parameters = [term for term in having if not term.is_weights]
    named = [term for term in parameters if term.is_named(names.PARAMETERS)]
    weights += [term for term in terms if _lacks_last_weight(term, k)]
    labels = [term for term in terms if term.is_allocations and k - 1 <= term.draws.max() <= k]
    has_labels = any(term.draws.max() - term.draws.min() == k - 1 for term in labels)
    are_weights = any(named or term.is_named(names.WEIGHTS) or len(term.shape) == 2 for term in weights)
    has_both = are_weights and bool(parameters) and len({*weights, *parameters}) > 1
    dims = {term.dims[axis] or "" for term in having for axis in term.axes_of_length(k)}
    is_named = any(map(names.COMPONENT_DIMENSION.fullmatch, dims))
    is_padded = any(term.is_padded(axis) for term in having for axis in term.axes_of_length(k))
    is_mixture = has_both or bool(labels and having) or is_named or is_padded
    return Signs(is_mixture, has_labels, bool(weights), k <= MANY, len(named), len(parameters))


def likeliest_dimension(terms: Sequence[Term], k: int) -> set[str]:
    """Return the named dimension of length K that is likeliest to be the components', if any is likely."""
    votes: Counter[str | None] = Counter()
    for term in terms:
        for dim in {term.dims[axis] for axis in term.axes_of_length(k)}:
            is_named_so = bool(dim and names.COMPONENT_DIMENSION.fullmatch(dim))
            votes[dim] += 1 + 4 * term.is_named(names.PARAMETERS) + 16 * term.is_weights + 64 * is_named_so
    return {dim for dim, _ in votes.most_common(1) if dim}


def dimension_conflicts(term: Term, reading: Reading, dims: Collection[str]) -> int:
    """Count the axes that a reading marks though they are on another dimension, or leaves though on these."""
    if not dims or reading.role == "labels":
        return 0
    conflicts = 0
    for axis, dim in enumerate(term.dims):
        # A transition matrix needs a second name for the same labels, such as state_to.
        is_alias = term.is_stochastic_matrix and (
            term.is_named(names.TRANSITIONS) or any(each in (dim or "") for each in dims)
        )
        if dim in dims:
            conflicts += axis not in reading.marked
        elif dim and not is_alias and not reading.changes_values:
            conflicts += axis in reading.marked
    return conflicts


def is_usual(term: Term, reading: Reading, sizes: Sequence[int], terms: Sequence[Term]) -> bool:
    """Whether this is how such a term is usually meant. Where no reading is usual, the term is shared."""
    k = sizes[min(reading.label_sets, default=0)]
    if reading.role == "labels":
        return term.is_allocations
    if reading.role == "complement":
        is_plain = reading.marked == tuple(range(len(term.shape)))
        return is_plain and _lacks_last_weight(term, k) and sum(_has_weights(each, k) for each in terms) == 1
    if reading.role == "logits":
        has_zeros = len(reading.axes) == 1 and term.shape[reading.marked[0]] == k and not _is_fixed(term)
        return (has_zeros and term.is_named(names.COEFFICIENTS)) or (
            reading.marked == (0,) and term.is_brms_logit(0)
        )
    if reading.role != "components" or _is_fixed(term) or term.is_allocations:
        return False
    if could_be_sticks(term) and term.is_named(names.STICKS_IF_NO_WEIGHTS):
        return any(_has_weights(each, k) for each in terms)
    return reading.marked == _usual_axes(term, k, terms)


def has_plain_axes(term: Term, k: int) -> bool:
    """Whether the term's shape and values leave no real choice of axes."""
    axes = _likely_axes(term, k)
    is_transitions = term.is_stochastic_matrix and term.is_named(names.TRANSITIONS)
    if len(axes) < 2 or is_transitions:
        return True
    return _covariance_axes(term, axes) is not None and (len(axes) == 3 or term.is_proportion)


def keeps_symmetry(term: Term, reading: Reading) -> bool:
    """Whether a reading marks both axes of a covariance matrix or neither, if the term is one."""
    pair = _covariance_axes(term, term.axes_of_length(term.shape[reading.marked[0]]))
    return pair is None or len(set(pair) & set(reading.marked)) != 1


def _usual_axes(term: Term, k: int, terms: Sequence[Term]) -> tuple[int, ...]:
    axes = _likely_axes(term, k)
    if len(axes) < 2:
        return axes
    if term.is_stochastic_matrix:
        matrices = [each for each in terms if each.is_stochastic_matrix and each.shape == term.shape]
        transitions = max(matrices, key=lambda each: each.is_named(names.TRANSITIONS))
        if term.is_named(names.TRANSITIONS) or (term is transitions and not term.is_named(names.EMISSIONS)):
            return axes
        return (0,) if term.sums_to_one(1) else (1,)
    has_no_diagonal = not np.diagonal(term.draws, 0, axes[0] + 1, axes[1] + 1).any()
    if has_no_diagonal or (term.is_named(names.BLOCKS) and any(each.is_allocations for each in terms)):
        return axes[:2]
    if pair := _covariance_axes(term, axes):
        # With no third axis, symmetric proportions are a block model's, and other values a shared covariance.
        return tuple(axis for axis in axes if axis not in pair) or (pair if term.is_proportion else ())
    return axes[:1]


def _covariance_axes(term: Term, axes: Sequence[int]) -> tuple[int, int] | None:
    return next((pair for pair in itertools.combinations(axes, 2) if term.is_covariance(*pair)), None)


def _likely_axes(term: Term, k: int) -> tuple[int, ...]:
    """Return the axes of length K, less those in names that count predictors or are letters."""
    unlikely = [
        axis
        for axis, marks in enumerate(term.marks)
        if marks[0].isalpha()
        or term.is_brms_logit(axis)
        or names.BEFORE_A_PREDICTOR.fullmatch("1".join(term.pieces[: axis + 1]))
    ]
    return tuple(axis for axis in term.axes_of_length(k) if axis not in unlikely)


def _is_fixed(term: Term) -> bool:
    """Whether the term is data, predictions or sticks, which relabelling usually leaves alone."""
    is_sticks = could_be_sticks(term) and term.is_named(names.STICKS)
    return term.is_constant or term.is_named(names.PREDICTIONS) or is_sticks


def _lacks_last_weight(term: Term, k: int) -> bool:
    """Whether the term looks like K - 1 weights, which for two components are one number."""
    if term.shape != ((k - 1,) if k > 2 else ()) or not (term.is_proportion and term.is_named(names.WEIGHTS)):
        return False
    return not term.is_weights and bool(
        term.draws.reshape(len(term.draws), -1).sum(axis=1).max() < 1 + ROUNDING
    )


def _has_weights(term: Term, k: int) -> bool:
    is_whole_set = term.shape[:1] == (k,) and (term.is_weights or term.is_stochastic_matrix)
    return is_whole_set or _lacks_last_weight(term, k)
