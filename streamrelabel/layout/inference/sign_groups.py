"""Which variables change sign together, and which apart.

A variable whose sign plainly changes has a series of signs, (draws, K). Series that are no product of earlier
ones each begin a group. Every variable is then put in the groups whose product its own signs follow, so each
change that the options can make is one that the sampler was seen to make.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from streamrelabel.draws import Array

#: How many times a change of signs must shrink the spread. On noise it does so by up to about 1.7.
FOR_SIGNS = 2.5
_MOST_COMPARED = 200
_MOST_GROUPS = 30
_MOST_MISSED = 0.25  # of the changes in one series, that another may lack and still be the same


def spread(draws: Array) -> float:
    return float(np.sqrt(draws.var(axis=0).mean()))


def own_signs(columns: Array) -> Array | None:
    """Return the signs (draws, K) that make columns (draws, rows, K) agree far better, if there are any."""
    reference = columns[-1]
    for _ in range(3):
        signs = np.where((columns * reference).sum(axis=1) < 0, -1, 1)
        reference = (columns * signs[:, None]).mean(axis=0)
    return signs if spread(columns) > FOR_SIGNS * spread(columns * signs[:, None]) else None


def independent(found: Sequence[tuple[Array, int]], first: Sequence[Array] = ()) -> list[Array]:
    """Return series whose products give all those `found`, each with its variable's number of values.

    The series that the most values follow are taken, so a covariance is left to be its factors' product.
    """
    found = sorted(found, key=lambda each: -each[1])[:_MOST_COMPARED]
    following = [sum(size for other, size in found if _are_alike(series, other)) for series, _ in found]
    basis = list(first)
    for number in np.argsort(-np.array(following), kind="stable"):
        series = found[number][0]
        if len(basis) < _MOST_GROUPS and not any(_are_alike(series, each) for _, each in products(basis)):
            basis.append(series)
    return basis


def products(basis: Sequence[Array]) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Yield each choice of groups that a variable may be in, with its signs. Of many, it is in two."""
    for size in range(1, len(basis) + 1 if len(basis) <= 4 else 3):
        for groups in itertools.combinations(range(len(basis)), size):
            yield groups, np.prod([basis[group] for group in groups], axis=0)


def changes(series: Array) -> float:
    """Count the signs (draws, K) that differ from their component's usual one."""
    return float((len(series) - abs(series.sum(axis=0))).sum() / 2)


def _are_alike(one: Array, other: Array) -> bool:
    return changes(one * other) <= _MOST_MISSED * changes(one)
