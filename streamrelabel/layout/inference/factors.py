"""Loadings whose columns are seen to change sign or to rotate, and the variables that turn with them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.alignment import LEAST_DRAWS, assign
from streamrelabel.layout.inference.readings import SHARED, Reading, fit_of, thinned
from streamrelabel.layout.inference.terms import Term

_MOST_FACTORS = 32
_MOST_TRIALS = 8
_LEAST_ROWS = 3
# How many times a wider symmetry must shrink the spread. On noise it does so by up to about 1.4.
_FOR_SIGNS = 2.5
_FOR_ROTATION = 1.8
#: From each draw's products with the reference, (draws, K, K), to the matrices that turn it to the reference.
Solver = Callable[[Array], Array]


class Factors(NamedTuple):
    readings: dict[Term, Reading]  #: the loadings first
    k: int
    rotate: bool


def find_factors(terms: Sequence[Term]) -> Factors | None:
    """Return the factor model that the draws show, if order alone does not explain them."""
    real = [term for term in terms if term.shape and not term.has_levels and np.min(term.sample) < 0]
    # Matrices before vectors, and loadings before scores, which are less certain.
    found = [each for term in real[:_MOST_TRIALS] for each in _trials(term)]
    if not found:
        return None
    _, loadings, axis, turns, rotate = min(found, key=lambda each: (each[2] is None, each[0]))
    readings = {loadings: Reading("components", () if axis is None else ((axis, 0),), signed=True)}
    for term in terms:
        if term is not loadings and (reading := _follower(term, turns, rotate)) != SHARED:
            readings[term] = reading
    return Factors(readings, turns.shape[1], rotate)


def _trials(term: Term) -> Iterator[tuple[float, Term, int | None, Array, bool]]:
    """Yield the share of spread left, the term, its factors' axis, each turn, and whether they rotate."""
    if len(term.shape) > 2 or len(term.draws) < LEAST_DRAWS or max(term.shape) < _LEAST_ROWS:
        return
    axes = [axis for axis, k in enumerate(term.shape) if k <= _MOST_FACTORS]
    views = {axis: _as_columns(term, axis) for axis in axes}
    ordered = min((_spread(each, _order)[0] for each in views.values()), default=np.inf)
    is_vector = len(term.shape) == 1
    for axis in [None] if is_vector else [axis for axis in axes if term.shape[axis] == min(term.shape)]:
        draws = _as_columns(term, axis)
        size, plain = np.sqrt((draws**2).mean()), min(ordered, np.sqrt(draws.var(axis=0).mean()))
        (signed, signs), (rotated, rotations) = _spread(draws, _order_and_sign), _spread(draws, _rotation)
        if min(plain, signed) > _FOR_ROTATION * rotated and rotated < size / 2:
            yield rotated / size, term, axis, rotations, True
        elif plain > _FOR_SIGNS * signed:
            yield signed / size, term, axis, signs, False


def _as_columns(term: Term, axis: int | None) -> Array:
    """Return the draws as (draws, rows, K). With no axis there is one factor."""
    if axis is None:
        return thinned(term.draws, []).reshape(len(term.draws), -1, 1)
    draws = np.moveaxis(thinned(term.draws, [term.shape[axis]]), axis + 1, -1)
    return draws.reshape(len(draws), -1, term.shape[axis])


def _spread(draws: Array, solve: Solver) -> tuple[float, Array]:
    """Turn each draw towards the mean. Return the spread that is left, and the turns."""
    reference = draws[-1]
    for _ in range(3):
        turns = solve(draws.swapaxes(1, 2) @ reference)
        reference = (turned := draws @ turns).mean(axis=0)
    return float(np.sqrt(turned.var(axis=0).mean())), turns


def _order(products: Array) -> Array:
    turns: Array = np.eye(products.shape[1])[assign(-products)]
    return turns


def _order_and_sign(products: Array) -> Array:
    turns: Array = _order(abs(products)) * np.where(products < 0, -1, 1)
    return turns


def _rotation(products: Array) -> Array:
    left, _, right = np.linalg.svd(products)
    turns: Array = left @ right
    return turns


def _follower(term: Term, turns: Array, rotate: bool) -> Reading:
    """Return the reading under which another term agrees best, if that is clearly better than none."""
    k = turns.shape[1]
    axes = [] if k == 1 else term.axes_of_length(k)
    if term.is_whole or term.has_levels or not (axes or (k == 1 and term.draws.min() < 0)):
        return SHARED
    markings = [(axis,) for axis in axes] + [tuple(axes)] * (len(axes) != 1)
    scores = {}
    shared = fit_of(term, SHARED, [np.empty((0, k))])
    for marked in markings:
        for signed in (True,) if rotate or k == 1 else (False, True):
            draws, matrices = thinned(term.draws, [k]), turns if signed else abs(turns)
            for axis in marked:
                last = np.moveaxis(draws, axis + 1, -1)
                draws = np.moveaxis(
                    (last.reshape(len(last), -1, k) @ matrices).reshape(last.shape), -1, axis + 1
                )
            if k == 1:
                draws = (draws.T * turns[:, 0, 0]).T
            if (fit := fit_of(term, SHARED, [], draws)).beats(shared):
                scores[Reading("components", tuple((axis, 0) for axis in marked), signed=signed)] = fit.score
    return max(scores, key=scores.__getitem__, default=SHARED)
