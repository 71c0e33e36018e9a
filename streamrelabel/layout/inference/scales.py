"""Matrices whose components trade a scale freely, as the factors of a product do."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.schema import Schema

Key = TypeVar("Key")

_MOST_TRIED = 6
_LEAST_DRAWS = 40
_LEAST_SD = 0.3  # of a component's log size; a prior that holds it closer than this leaves nothing to remove
_MOST_VARIANCE_LEFT = 0.05


def trading_scale(sizes: Mapping[Key, Array]) -> list[Key]:
    """Return the two or three whose `sizes` (draws, K) each vary widely, while their product hardly does."""
    with np.errstate(all="ignore"):
        # Over all the components, so that their order makes no difference.
        logs = {key: np.log(each).sum(axis=1) / np.sqrt(each.shape[1]) for key, each in sizes.items()}
        loose = [key for key, each in logs.items() if len(each) >= _LEAST_DRAWS and each.std() > _LEAST_SD]
    loose = loose[:_MOST_TRIED]
    for keys in (*itertools.combinations(loose, 2), *itertools.combinations(loose, 3)):
        own = np.array([logs[key] for key in keys])
        if own.sum(axis=0).var() < _MOST_VARIANCE_LEFT * own.var(axis=1).min():
            return list(keys)
    return []


def find_scaled(terms: Sequence[Term]) -> dict[Term, int]:
    """Return the matrices that trade a scale, each with its components' axis. Columns come before rows."""
    matrices = [
        each for each in terms if len(each.shape) == 2 and min(each.shape) > 1 and not each.has_levels
    ]
    matrices = [each for each in matrices if not each.is_whole and np.isfinite(each.sample).all()]
    for k in sorted({length for term in matrices for length in term.shape}):
        sizes = {
            (term, axis): abs(term.sample).sum(axis=2 - axis)
            for axis in (1, 0)
            for term in matrices
            if term.shape[axis] == k
        }
        if (found := trading_scale(sizes)) and len(dict(found)) == len(found):
            return dict(found)
    return {}


def without_scales(scaled: Mapping[Term, int]) -> dict[Term, Array]:
    """Return the terms' draws as the option `scaled` would leave them."""
    *first, (last, last_axis) = scaled.items()
    sizes = {term: abs(term.sample).sum(axis=2 - axis) for term, axis in first}
    draws = {term: term.sample / np.expand_dims(sizes[term], 2 - axis) for term, axis in first}
    return draws | {last: last.sample * np.expand_dims(np.prod([*sizes.values()], axis=0), 2 - last_axis)}


def scaled_patterns(schema: Schema, names: Sequence[str]) -> list[str]:
    """Return patterns for scaled matrices: the inner axes of a product, or else the shortest shared."""
    shapes = {name: schema[name].shape for name in names if name in schema}
    if len(shapes) < max(len(names), 2) or max(map(len, shapes.values())) < 2:
        return []
    first, *others = shapes.values()
    if len(others) == 1 and first and first[-1:] == others[0][:1]:
        axes = [len(first) - 1, 0]
    elif shared := set(first).intersection(*others):
        axes = [len(shape) - 1 - shape[::-1].index(min(shared)) for shape in shapes.values()]
    else:
        return []
    return [
        f"{name}[{','.join('k' if each == axis else ':' for each in range(len(shape)))}]"
        for (name, shape), axis in zip(shapes.items(), axes, strict=True)
    ]
