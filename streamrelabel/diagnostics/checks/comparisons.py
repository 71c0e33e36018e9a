"""Variables that compare the raw components: ``mu[0] > mu[1]``, or the index of the largest.

These are often constant within a chain, so that no regression can show what they depend on. A variable is
taken for one only if a single comparison gives its value in every draw.
"""

from collections.abc import Iterator

import numpy as np

from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array, Values
from streamrelabel.layout.inference.names import RUNS

_MOST_COLUMNS = 64  # of one variable
_MOST_FEATURES = 16
_FIRST_DRAWS = 32  # which rule out most comparisons
_LEAST_COINCIDING = 3  # changes within chains; one or two may be a jump to another mode
_LEAST_CHANGES = 10  # within chains, before a cut that is fitted to the draws shows anything


def comparisons(values: Values, components: Components) -> list[str]:
    """Return those of the `values` that compare the raw components, and are untrue of the relabelled ones."""
    (draws, k), chains = components.permutation.shape, components.chains
    if not components.own or (components.permutation == np.arange(k)).all():
        return []
    own = sorted(components.own.values(), key=lambda array: array.shape[2])
    published = np.concatenate([array[..., :_MOST_FEATURES] for array in own], axis=2)[..., :_MOST_FEATURES]
    raw, found = components.as_sampled(published), []
    for name, array in values.items():
        table = array.reshape(draws, -1)
        if table.shape[1] > _MOST_COLUMNS or not np.isin(table, np.arange(k + 1)).all():
            continue
        columns = [column for column in table.T if (column != column[0]).any()]
        if columns and all(
            (array.dtype == bool or not _could_number_runs(name, column, chains))
            and (_matches(column.astype(int), raw, chains) - _matches(column.astype(int), published, chains))
            for column in columns
        ):
            found.append(name)
    return found


def could_be_stuck(array: Array, chains: Array) -> bool:
    """Whether draws change too seldom to tell a comparison from a discrete parameter that is stuck.

    Among a few chains, some comparison usually gives any pattern of constants. Samplers give no parameter
    as a boolean, so that type speaks for itself.
    """
    columns = array.reshape(len(chains), -1).T
    return array.dtype != bool and max(_changes(column, chains) for column in columns) < _LEAST_COINCIDING


def _changes(column: Array, chains: Array) -> int:
    return int(((column[1:] != column[:-1]) & (chains[1:] == chains[:-1])).sum())


def _could_number_runs(name: str, column: Array, chains: Array) -> bool:
    """Whether it is named so, or no value comes back, either later in its chain or in another."""
    stretches = len(np.unique(chains)) + _changes(column, chains)
    return bool(RUNS.fullmatch(name)) or stretches == len(np.unique(column))


def _matches(column: Array, features: Array, chains: Array) -> set[tuple[object, ...]]:
    """Return the comparisons of (draws, K, features) that give a column of whole numbers in every draw."""
    some, has_cuts = slice(None, None, 1 + len(column) // _FIRST_DRAWS), column.max() == 1
    has_cuts &= _changes(column, chains) >= _LEAST_CHANGES
    return {
        (number, *match)
        for number, values in enumerate(np.moveaxis(features, 2, 0))
        if any(_comparisons(column[some], values[some], has_cuts))
        for match in _comparisons(column, values, has_cuts)
    }


def _comparisons(column: Array, values: Array, has_cuts: bool) -> Iterator[tuple[object, ...]]:
    """Yield those of (draws, K) values. Rounding makes ties, which may fall either way if they are few."""
    k, ordered = values.shape[1], np.sort(values, axis=1)
    if k < 2 or (ordered[:, 0] == ordered[:, -1]).mean() > 0.5:
        return
    for end, next_to_it in ((0, 1), (-1, -2)):
        is_end = values == ordered[:, [end]]
        if (is_alone := ordered[:, end] != ordered[:, next_to_it]).mean() <= 0.5:
            continue
        for base in range(max(column.max() + 1 - k, 0), min(column.min(), 1) + 1):
            if np.take_along_axis(is_end, column[:, None] - base, 1).all():
                yield "index of", end, base
        for slot in np.flatnonzero((is_end == column[:, None])[is_alone].all(axis=0)).tolist():
            yield "is the end", end, slot
    if column.max() > 1:
        return
    signed = values * (2 * column - 1)[:, None]
    for slot in range(k):
        margins = signed[:, [slot]] - signed
        for other in np.flatnonzero((margins >= 0).all(axis=0) & ((margins > 0).mean(axis=0) > 0.5)):
            yield "exceeds", slot, other
    for sign in (1, -1) if has_cuts else ():
        ones, zeros = sign * values[column == 1], sign * values[column == 0]
        is_cut = ones.min(axis=0, initial=np.inf) > zeros.max(axis=0, initial=-np.inf)
        for slot in np.flatnonzero(is_cut).tolist():
            yield "passes a cut", sign, slot
