"""Variables that depend on the sampler's labels and cannot be relabelled, such as ``mu[1] / mu[0]``.

Such a variable is kept out of the verdict, so it must not be mistaken for a parameter whose chains are in
different modes. It is named only on one of two kinds of evidence: the permutation all but fixes it, over many
switches; or it is a function of the components under each permutation, and another function under another.
"""

import numpy as np

from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array, Values

_LEAST_DRAWS = 100
_MOST_COLUMNS = 8  # of one variable
_MOST_VARIABLES = 256
_MOST_SLOTS = 16
_MOST_INPUTS = 48
# A concentration or a count of clusters also varies with the order of a sampler's components, but far less.
_LEAST_FIXED = 0.8
_LEAST_SPELLS = 5  # for each group of draws whose mean is fitted
_MOST_UNEXPLAINED = 0.05
_STEADY = 0.02  # a variable with less of its variance between the permutations is not disturbed by them


def label_dependent(values: Values, components: Components, *, has_spare: bool) -> list[str]:
    """Return those of the `values` that are seen to depend on the components' raw labels."""
    permutation = components.permutation
    if len(permutation) < _LEAST_DRAWS or (permutation == permutation[0]).all():
        return []
    owners, columns = list[str](), []
    for name in sorted(values, key=lambda name: values[name].size)[:_MOST_VARIABLES]:
        for column in some_columns(values[name]):
            is_count = has_spare and (column == np.rint(column)).all()  # which may be that of the clusters
            if np.isfinite(column).all() and np.ptp(column) > 1e-5 * abs(column).max() and not is_count:
                owners.append(name)
                columns.append(column)
    if not columns:
        return []
    table = np.array(columns).T
    marked = _fixed_by_labels(_ranks(table), components) | _functions_of_components(table, components)
    found = {name for name, is_marked in zip(owners, marked, strict=True) if is_marked}
    return [name for name in values if name in found]


def some_columns(draws: Array) -> Array:
    """Return an even sample of a variable's values, (columns, draws)."""
    table = draws.reshape(len(draws), -1).T
    return table[:: 1 + len(table) // (_MOST_COLUMNS + 1)]


def effective_spells(groups: Array) -> float:
    """Return how many equally long spells a series of numbers from 0 is worth."""
    lengths = np.diff(np.flatnonzero(np.diff(groups, prepend=-1, append=-1)))
    return float(len(groups) ** 2 / (lengths**2).sum())


def _fixed_by_labels(ranks: Array, components: Components) -> Array:
    """Mark the columns that, within each chain, are fixed by which components are in up to three slots."""
    chains, held = components.chains, components.permutation.argsort(axis=1)[:, :_MOST_SLOTS].T
    k, total = components.permutation.shape[1], _within(ranks, chains)
    marked = np.zeros(ranks.shape[1], bool)
    first = np.array([_within(ranks, chains * k + slot) for slot in held])
    for column in np.flatnonzero((first.min(axis=0) < 0.8 * total) & (total > 0)):
        own, groups = ranks[:, [column]], chains
        for _ in range(3):
            groups = min((groups * k + slot for slot in held), key=lambda each: _within(own, each)[0])
            if effective_spells(groups) < _LEAST_SPELLS * len(np.unique(groups)):
                break
            marked[column] |= _within(own, groups)[0] < (1 - _LEAST_FIXED) * total[column]
    return marked


def _functions_of_components(table: Array, components: Components) -> Array:
    """Mark the columns that the components fit under each common permutation, but not under all at once."""
    draws, marked = len(table), np.zeros(table.shape[1], bool)
    own = sorted((each.reshape(draws, -1) for each in components.own.values()), key=lambda each: each.size)
    inputs = np.hstack([np.empty((draws, 0)), *own])
    inputs = inputs[:, np.isfinite(inputs).all(axis=0)][:, :_MOST_INPUTS]
    groups = np.unique(components.permutation, axis=0, return_inverse=True)[1].ravel()
    ranks = _ranks(table)
    is_steady = _within(ranks, groups) > (1 - _STEADY) * ranks.var(axis=0)
    inputs = np.hstack([inputs, table[:, is_steady][:, :_MOST_COLUMNS]])
    common = np.flatnonzero(np.bincount(groups) >= max(30, 3 * inputs.shape[1]))
    if len(common) < 2 or is_steady.all():
        return marked
    rows = [np.flatnonzero(groups == group) for group in common]
    every = np.concatenate(rows)
    for form in (np.asarray, _ranks):
        left = np.array([_unexplained(form(inputs[each]), form(table[each])) for each in rows]).max(axis=0)
        pooled = _unexplained(form(inputs[every]), form(table[every]))
        marked |= (left < _MOST_UNEXPLAINED) & (pooled > np.maximum(4 * left, _STEADY))
    return marked & ~is_steady


def _ranks(table: Array) -> Array:
    """Return each column's ranks, with the mean rank for ties."""
    ordered = np.sort(table, axis=0).T
    ranks = [
        np.searchsorted(a, b) + np.searchsorted(a, b, "right") for a, b in zip(ordered, table.T, strict=True)
    ]
    return np.array(ranks, float).reshape(table.shape[::-1]).T


def _within(table: Array, groups: Array) -> Array:
    """Return each column's variance within the groups."""
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.add.reduceat(table[np.argsort(groups)], np.cumsum(counts) - counts) / counts[:, None]
    variance: Array = ((table - means[groups]) ** 2).sum(axis=0) / max(len(table) - len(counts), 1)
    return variance


def _unexplained(inputs: Array, table: Array) -> Array:
    """Return the share of each column's variance that a regression leaves, or 1 for a constant."""
    inputs, table = inputs - inputs.mean(axis=0), table - table.mean(axis=0)
    inputs = inputs / np.maximum(inputs.std(axis=0), 1e-300)
    left = table - inputs @ np.linalg.lstsq(inputs, table, rcond=1e-6)[0]
    variance = table.var(axis=0) * (1 - inputs.shape[1] / len(table))
    return np.where(variance > 0, left.var(axis=0) / variance, 1)
