"""Loadings whose columns are seen to change sign or to rotate, and the variables that turn with them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.alignment import LEAST_DRAWS, assign
from streamrelabel.layout.inference.readings import SHARED, Reading, fit_of, thinned
from streamrelabel.layout.inference.reflections import find_reflections
from streamrelabel.layout.inference.sign_groups import FOR_SIGNS, independent, own_signs, products, spread
from streamrelabel.layout.inference.terms import Term

_MOST_FACTORS = 32
_MOST_TRIALS = 8
_LEAST_ROWS = 3
# How many times a rotation must shrink the spread. On noise it does so by up to about 1.4.
_FOR_ROTATION = 1.8
_FOR_AN_ORIGIN = 6  # times the variance that the mean of independent positions would have
_LONE = Reading("components", signed=True)
#: From each draw's products with the reference, (draws, K, K), to the matrices that turn it to the reference.
Solver = Callable[[Array], Array]
#: The matrices that turn a variable, for each choice of the groups of signs that it is in.
Ways = dict[tuple[int, ...], Array]


class Factors(NamedTuple):
    readings: dict[Term, Reading]  #: the loadings first
    k: int
    rotate: bool
    signed: list[list[str]]  #: the groups of the option `signed`


def find_factors(terms: Sequence[Term]) -> Factors | None:
    """Return the factor model that the draws show, if order alone does not explain them."""
    real = [
        term for term in terms if len(term.shape) == 2 and not term.has_levels and np.min(term.sample) < 0
    ]
    # Loadings before scores, which are less certain.
    if not (found := [each for term in real[:_MOST_TRIALS] for each in _trials(term)]):
        groups = find_reflections(terms)
        signed = [term for term in terms if any({*term.members} & {*group} for group in groups)]
        return Factors(dict.fromkeys(signed, _LONE), 1, False, groups) if groups else None
    _, loadings, axis, turns, rotate = min(found, key=lambda each: each[0])
    others = [term for term in terms if term is not loadings and not (term.is_whole or term.has_levels)]
    ways: Ways = {(0,): turns} if rotate else _ways_to_turn(others, turns)
    followers = {term: each for term in others if (each := _follower(term, ways))}
    chosen = {loadings: ((axis,), (0,))} | followers
    readings = {
        term: Reading("components", tuple((axis, 0) for axis in marked), signed=bool(own))
        for term, (marked, own) in chosen.items()
    }
    groups = [
        [name for term, (marked, own) in chosen.items() if group in own for name in term.spelt(marked)]
        for group in sorted({group for _, own in chosen.values() for group in own})
    ]
    return Factors(readings, turns.shape[1], rotate, groups)


def _trials(term: Term) -> Iterator[tuple[float, Term, int, Array, bool]]:
    """Yield the share of spread left, the term, its factors' axis, each turn, and whether they rotate."""
    if len(term.draws) < LEAST_DRAWS or max(term.shape) < _LEAST_ROWS:
        return
    views = {axis: _as_columns(term, axis) for axis, k in enumerate(term.shape) if k <= _MOST_FACTORS}
    ordered = min((_spread(each, _order)[0] for each in views.values()), default=np.inf)
    for axis, draws in (each for each in views.items() if term.shape[each[0]] == min(term.shape)):
        size, plain = np.sqrt((draws**2).mean()), min(ordered, spread(draws))
        (signed, signs), (rotated, rotations) = _spread(draws, _order_and_sign), _spread(draws, _rotation)
        if has_free_origin(draws):  # which hides how well a rotation fits
            draws = draws - draws.mean(axis=1, keepdims=True)
            size, plain = np.sqrt((draws**2).mean()), min(plain, _spread(draws, _order)[0], spread(draws))
            signed, (rotated, rotations) = _spread(draws, _order_and_sign)[0], _spread(draws, _rotation)
        if min(plain, signed) > _FOR_ROTATION * rotated and rotated < size / 2:
            yield rotated / size, term, axis, rotations, True
        elif plain > FOR_SIGNS * signed:
            yield signed / size, term, axis, signs, False


def has_free_origin(positions: Array) -> bool:
    """Whether positions (draws, rows, K) that may rotate also shift together, and in no usual direction.

    The mean of loadings turns with them, so it is as steady as they are once they are turned alike.
    """
    rows, shifts = positions.shape[1], positions.mean(axis=1, keepdims=True)
    if rows <= positions.shape[2] + 1 or not np.isfinite(positions).all():
        return False
    left, turns = _spread(positions - shifts, _rotation)
    shifts = shifts @ turns
    is_large = spread(shifts) ** 2 > max(_FOR_AN_ORIGIN / rows, 0.1) * left**2
    return bool(is_large and (shifts.mean(axis=0) ** 2).mean() < spread(shifts) ** 2)


def _ways_to_turn(terms: Sequence[Term], turns: Array) -> Ways:
    """Return the turns of a variable in each choice of groups. The first group is that of the loadings."""
    order, found = abs(turns), []
    for term in terms:
        for axis in term.axes_of_length(order.shape[1]):
            signs = own_signs(ordered := (draws := _as_columns(term, axis)) @ order)
            if signs is not None and spread(draws) > FOR_SIGNS * spread(ordered * signs[:, None]):
                found.append((signs, draws.shape[1]))
    basis = independent(found, first=[turns.sum(axis=1)])
    return {(): order} | {groups: order * signs[:, None] for groups, signs in products(basis)}


def _as_columns(term: Term, axis: int) -> Array:
    """Return the draws as (draws, rows, K)."""
    draws = np.moveaxis(thinned(term.draws, [term.shape[axis]]), axis + 1, -1)
    return draws.reshape(len(draws), -1, term.shape[axis])


def _spread(draws: Array, solve: Solver) -> tuple[float, Array]:
    """Turn each draw towards the mean. Return the spread that is left, and the turns."""
    reference = draws[-1]
    for _ in range(3):
        turns = solve(draws.swapaxes(1, 2) @ reference)
        reference = (turned := draws @ turns).mean(axis=0)
    return spread(turned), turns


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


def _follower(term: Term, ways: Ways) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """Return the axes and the groups with which another term agrees best, if that is clearly better."""
    k = ways[0,].shape[1]
    if not (axes := term.axes_of_length(k)):
        return None
    scores, shared = {}, fit_of(term, SHARED, [np.empty((0, k))])
    for marked in [(axis,) for axis in axes] + [tuple(axes)] * (len(axes) > 1):
        for groups, matrices in ways.items():
            draws = thinned(term.draws, [k])
            for axis in marked:
                last = np.moveaxis(draws, axis + 1, -1)
                draws = np.moveaxis(
                    (last.reshape(len(last), -1, k) @ matrices).reshape(last.shape), -1, axis + 1
                )
            if (fit := fit_of(term, SHARED, [], draws)).beats(shared):
                scores[marked, groups] = fit.score
    return max(scores, key=scores.__getitem__, default=None)
