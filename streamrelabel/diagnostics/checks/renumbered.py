"""Functions of the components, where those were renumbered in a way that the sampler's switching never was.

The draws then cannot show whether a function depends on the labels: ``mu[1] / mu[0]`` does, and ``max(mu)``
does not. It is named as one that may. It is still judged, since no switching has disturbed it.
"""

import itertools

import numpy as np

from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array, Values

_LEAST_DRAWS = 24
_MOST_DRAWS = 1024
_MOST_COLUMNS = 8  # of one variable
_MOST_VARIABLES = 256
_MOST_TERMS = 256
_MOST_LOCAL = 10  # values
_NEIGHBOURHOODS = 12
_EXACT = 0.05  # of a variable's sd, which a fit may leave for rounding and for curvature


def possibly_label_dependent(values: Values, components: Components) -> list[str]:
    """Return those of the `values` that are exact functions of components which were renumbered."""
    permutation = components.permutation
    if not (values and components.own) or _switching_shows_the_numbering(permutation):
        return []
    groups = np.unique(permutation, axis=0, return_inverse=True)[1].ravel()
    rows = np.flatnonzero(groups == np.bincount(groups).argmax())
    rows = rows[:: 1 + len(rows) // _MOST_DRAWS]
    owners, columns = list[str](), []
    for name in sorted(values, key=lambda name: values[name].size)[:_MOST_VARIABLES]:
        table = values[name].reshape(len(permutation), -1).T
        for column in table[:: 1 + len(table) // (_MOST_COLUMNS + 1), rows].astype(float):
            if np.isfinite(column).all() and np.ptp(column) > 1e-5 * abs(column).max():
                owners.append(name)
                columns.append(column)
    if len(rows) < _LEAST_DRAWS or not columns:
        return []
    table = np.array(columns).T
    is_function, is_unchanged = np.zeros((2, len(owners)), bool)
    own = sorted(components.own.values(), key=lambda array: array.shape[2])
    for published in [*own[:_MOST_COLUMNS], *[np.concatenate(own, axis=2)] * (len(own) > 1)]:
        if len(left := np.flatnonzero(~is_function)):
            raw, new = (a[rows].reshape(len(rows), -1) for a in (components.as_sampled(published), published))
            is_function[left], is_unchanged[left] = _fit(raw, new, table[:, left])
    found = {name for name, marked in zip(owners, is_function & ~is_unchanged, strict=True) if marked}
    return [name for name in values if name in found]


def _switching_shows_the_numbering(permutation: Array) -> bool:
    """Whether the switches that were seen link each component to the slot whose number it now has."""
    k = permutation.shape[1]
    counts = np.bincount((np.arange(k) * k + permutation).ravel(), minlength=k * k).reshape(k, k)
    linked = counts >= min(_LEAST_DRAWS, len(permutation) / k)
    for _ in range(k.bit_length()):
        linked = linked @ linked.T @ linked
    return bool(linked.diagonal().all())


def _fit(raw: Array, published: Array, table: Array) -> tuple[Array, Array]:
    """Mark the columns that `raw` (draws, values) gives, and those that `published` is seen to give too."""
    usable = np.isfinite(raw).all(axis=0) & (np.ptp(raw, axis=0) > 0)
    rows = np.unique(raw[:, usable], axis=0, return_index=True)[1]  # a repeated draw would predict itself
    raw, published, table = raw[rows][:, usable], published[rows][:, usable], table[rows]
    is_function, is_unchanged = np.zeros((2, table.shape[1]), bool)
    centre, scale, width = raw.mean(axis=0), raw.std(axis=0), raw.shape[1]
    raw, published, most = (raw - centre) / scale, (published - centre) / scale, len(raw) // 3
    if not 0 < width < min(most, _MOST_TERMS):
        return is_function, is_unchanged
    for degree in (1, 2) if (width + 1) * (width + 2) // 2 <= min(most, _MOST_TERMS) else (1,):
        terms = _terms(raw, degree)
        slopes, left = _regress(terms, table)
        is_function |= left < _EXACT
        error = np.sqrt(((_terms(published, degree) @ slopes - table) ** 2).mean(axis=0))
        is_unchanged |= error < _EXACT * table.std(axis=0)
    # A function with a kink or a pole is still a polynomial close to many draws, which lie closest in pairs.
    for subset in (range(width), *itertools.combinations(range(width), 2)) if width <= _MOST_LOCAL else ():
        if not is_function.all():
            is_function |= _left_locally(raw[:, list(subset)], table) < _EXACT
    if (stayed := (raw == published).all(axis=0)).any() and not stayed.all():
        is_unchanged |= _fit(raw[:, stayed], raw[:, stayed], table)[0]
    return is_function, is_unchanged | stayed.all()


def _left_locally(inputs: Array, table: Array) -> Array:
    """Return the share of each column's sd that a quadratic leaves, in the smoother neighbourhoods."""
    terms = _terms(inputs, 2)
    if (count := 2 * terms.shape[1] + 8) > len(inputs):
        return np.ones(table.shape[1])
    centres = inputs[np.linspace(0, len(inputs) - 1, _NEIGHBOURHOODS + 2).astype(int)[1:-1]]
    nearest = (((inputs - centre) ** 2).sum(axis=1).argsort()[:count] for centre in centres)
    left: Array = np.quantile([_regress(terms[near], table[near])[1] for near in nearest], 0.25, axis=0)
    return left


def _terms(inputs: Array, degree: int) -> Array:
    """Return the terms of a polynomial of degree 1 or 2, as (draws, terms)."""
    linear = np.hstack([np.ones((len(inputs), 1)), inputs])
    one, other = np.triu_indices(linear.shape[1])
    return linear if degree == 1 else linear[:, one] * linear[:, other]


def _regress(terms: Array, table: Array) -> tuple[Array, Array]:
    """Return the slopes, and the share of each column's sd that they leave, which is 1 for a constant."""
    slopes, _, rank, _ = np.linalg.lstsq(terms, table, rcond=1e-6)
    sd = table.std(axis=0) * np.sqrt(1 - rank / len(table))
    left = np.divide(
        (table - terms @ slopes).std(axis=0), sd, out=np.ones_like(sd), where=np.ptp(table, 0) > 0
    )
    return slopes, left
