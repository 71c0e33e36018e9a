"""Cells between pairs of components, as in ``A[k,k]`` or ``alpha[k,l]``: each has a Student-t of its own.

A cell's cost depends on two labels, so the best permutation is a quadratic assignment, which has no quick
exact solution. We descend by exchanges of two labels from several starts, and keep the best end.
"""

from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import FREEDOM, IGNORED, StudentT, fill_costs, new_fit, transform
from streamrelabel.methods.robust.old_assignment import solve
from streamrelabel.methods.robust.old_compiled import inner_kernel, scratch
from streamrelabel.methods.robust.passes import SUMS

_MOST_WORK = 2**21  # tables times K cubed, which is what a draw costs
_FAR = 1e8**2
_FULL = 1e250  # a product is moved into its log before it can overflow
_MOST_ANCHORED = 16  # with more labels, fewer starts are tried
_USUAL_CELL = 0.35  # a Student-t's own values cost 0.28 on average


class PairsWork(NamedTuple):
    raw: Array  #: (tables, K * K), NaN where either component is unoccupied
    values: Array  #: the same, as the fit reads them
    relabelled: Array
    profiles: Array  #: (2 * tables * (K - 1), K)
    guide: Array  #: (K, K), the linear costs and those of the profiles
    grown: Array  #: (K, K)
    rival: Array  #: (K,)
    in_order: Array  #: 0 to K * K - 1
    sums: Array  #: of an offline pass


class Pairs(NamedTuple):
    fit: StudentT  #: with a table for a feature, and a cell for a label
    #: Each label's row and column of each table, sorted. No labelling changes those: a good start.
    profiles: StudentT
    occupied: Array
    window: Array  #: the cells of the draws in the window
    work: PairsWork


def affordable_tables(tables: int, k: int) -> int:
    return min(tables, _MOST_WORK // k**3) if k > 1 else 0


def new_pairs(tables: int, k: int, room: int) -> Pairs:
    shape = (tables, k * k)
    raw, values, relabelled = np.zeros((3, *shape))
    guide, grown = np.empty((2, k, k))
    rival, in_order = np.empty(k, np.int64), np.arange(k * k, dtype=np.int64)
    profiles, sums = new_fit(2 * tables * (k - 1), k), np.zeros((SUMS, *shape))
    work = PairsWork(raw, values, relabelled, profiles.scale.copy(), guide, grown, rival, in_order, sums)
    return Pairs(new_fit(*shape), profiles, np.zeros(k * k), np.zeros((room, *shape)), work)


def fit_profiles(pairs: Pairs, draws: int) -> None:
    """Sort the fitted tables' rows and columns, leaving out the cells that none of the window's draws has."""
    tables, k = len(pairs.fit.reading), len(pairs.work.rival)
    known = np.where(np.isnan(pairs.window[:draws]).all(axis=0), np.nan, pairs.fit.location)
    squares = (each.reshape(tables, k, k) for each in (known, pairs.fit.scale))
    location, scale = (np.stack([each.mT, each], axis=1) for each in squares)
    order = np.argsort(-location, axis=2)[:, :, :-1]
    pairs.profiles.reading[:] = pairs.fit.reading.repeat(2 * (k - 1))
    pairs.profiles.location[:] = np.take_along_axis(location, order, 2).reshape(-1, k)
    pairs.profiles.scale[:] = np.take_along_axis(scale, order, 2).reshape(-1, k)


@inner_kernel
def read_cells(pairs: Pairs, rows: Array, first_feature: Array) -> None:
    """Take a draw's tables from their `rows`. `first_feature` is NaN for the unoccupied components."""
    k, raw = len(first_feature), pairs.work.raw
    for table in range(len(raw)):
        for one in range(k):
            for other in range(k):
                absent = np.isnan(first_feature[one]) or np.isnan(first_feature[other])
                raw[table, one * k + other] = (
                    np.nan if absent or one == other else rows[table * k + one, other]
                )
    transform(raw, pairs.fit.reading, pairs.work.values)


@inner_kernel
def relabel_cells(cells: Array, permutation: Array, relabelled: Array) -> None:
    k = len(permutation)
    for table in range(len(cells)):
        for label in range(k):
            for other in range(k):
                relabelled[table, label * k + other] = cells[
                    table, permutation[label] * k + permutation[other]
                ]


@inner_kernel
def search(pairs: Pairs, cost: Array, last: Array, young: bool, permutation: Array) -> float:
    """Fill in the best permutation found, and return the margin. `last` is the chain's recent labelling.

    A `young` fit is too vague to show a poor end, so every start is tried.
    """
    k, rival, guide = len(permutation), pairs.work.rival, pairs.work.guide
    least, margin = np.inf, 1.0
    for start in range(4 + (k * k if k <= _MOST_ANCHORED else 0)):
        if start >= 4 and not young and _misfit(pairs, cost, permutation) < 2:
            break
        if start == 0:
            for label in range(k):
                rival[label] = last[label]
        elif start == 1:
            _fill_guide(pairs, cost)
            solve(guide, rival)
        else:
            anchor = divmod(start - 4, k)  # a label and the column that it is made to take, from start 4 on
            _grow(pairs, cost if start == 3 else guide, anchor, rival)
        # With many labels, a descent from an old labelling that has since switched would be long.
        stale = start == 0 and k > _MOST_ANCHORED and _misfit(pairs, cost, rival) > 1
        if stale or (least < np.inf and is_same(rival, permutation)):
            continue
        rival_margin, total = _descend(pairs, cost, rival), total_cost(pairs, cost, rival)
        if least < np.inf and is_same(rival, permutation):
            continue
        gap = abs(total - least) / (abs(total) + abs(least) + 1e-300) if least < np.inf else 1.0
        margin = min(rival_margin if total < least else margin, gap)
        for label in range(k if total < least else 0):
            permutation[label] = rival[label]
        least = min(least, total)
        if k > _MOST_ANCHORED and start and _misfit(pairs, cost, permutation) < 1:
            break
    return margin


@inner_kernel
def total_cost(pairs: Pairs | None, cost: Array, permutation: Array) -> float:
    total = 0.0
    for label in range(len(permutation)):
        total += cost[label, permutation[label]]
        if pairs is not None:
            total += _cells_cost(pairs, permutation, label, permutation[label], label, label)
    return total


@inner_kernel
def cost_of_two(
    pairs: Pairs | None, cost: Array, permutation: Array, label: int, other: int, exchanged: np.bool_
) -> float:
    """Return all that two labels cost, as they stand or `exchanged`."""
    column, partner = permutation[other if exchanged else label], permutation[label if exchanged else other]
    total = cost[label, column] + cost[other, partner]
    if pairs is not None:
        k = len(permutation)
        total += _cells_cost(pairs, permutation, label, column, k, other)
        total += _cells_cost(pairs, permutation, other, partner, k, label)
        total += _link_cost(pairs, k, label, column, other, partner)
    return total


@inner_kernel
def is_same(permutation: Any, other: Any) -> bool:
    same = True
    for label in range(len(permutation)):
        same &= permutation[label] == other[label]
    return same


@inner_kernel
def _misfit(pairs: Pairs, cost: Array, permutation: Array) -> float:
    """Return the cells' cost over what is usual."""
    cells = 0
    for table in range(len(pairs.work.raw)):
        for value in pairs.work.raw[table]:
            cells += not np.isnan(value)
    return (total_cost(pairs, cost, permutation) - total_cost(None, cost, permutation)) / (
        _USUAL_CELL * max(cells, 1)
    )


@inner_kernel
def _fill_guide(pairs: Pairs, cost: Array) -> None:
    work, k = pairs.work, len(cost)
    for table in range(len(work.values)):
        for one in range(k):
            _sort_line(work.values[table], one * k, 1, work.profiles[2 * table * (k - 1) :], one, k)
            _sort_line(work.values[table], one, k, work.profiles[(2 * table + 1) * (k - 1) :], one, k)
    fill_costs(work.profiles, pairs.profiles, work.guide, work.grown)
    for label in range(k):
        for column in range(k):
            work.guide[label, column] += cost[label, column]


@inner_kernel
def _descend(pairs: Pairs, cost: Array, permutation: Array) -> float:
    """Make every exchange that lowers the cost. Return the margin over those that are left."""
    while True:
        margin = 1.0
        for label in range(len(permutation)):
            for other in range(label):
                before = cost_of_two(pairs, cost, permutation, label, other, np.False_)
                after = cost_of_two(pairs, cost, permutation, label, other, np.True_)
                ratio = (after - before) / (abs(after) + abs(before))
                if ratio < -1e-9:
                    permutation[label], permutation[other] = permutation[other], permutation[label]
                margin = ratio if ratio < margin else margin
        if margin >= -1e-9:
            return max(margin, 0.0)


@inner_kernel
def _grow(pairs: Pairs, cost: Array, anchor: tuple[int, int], permutation: Array) -> None:
    """Fix the anchor or the surest label, charge the others for their cells with it, and repeat.

    This finds labels that only their neighbours tell apart, where no one exchange would be a gain.
    """
    k, grown = len(permutation), pairs.work.grown
    taken = scratch(k, np.int64)
    for label in range(k):
        permutation[label], taken[label] = -1, 0
        for column in range(k):
            grown[label, column] = cost[label, column]
    for step in range(k):
        surest, its_column, widest = 0, 0, -1.0
        for label in range(k):
            best, least, second = -1, np.inf, np.inf
            for column in range(k if permutation[label] < 0 else 0):
                if not taken[column]:
                    second = min(second, max(least, grown[label, column]))
                    if best < 0 or grown[label, column] < least:
                        best, least = column, grown[label, column]
            if best >= 0 and not second - least <= widest:
                surest, its_column, widest = label, best, second - least
        if step == 0 and anchor[0] >= 0 and cost[anchor] < _FAR:
            surest, its_column = anchor
        permutation[surest], taken[its_column] = its_column, 1
        for label in range(k):
            for column in range(k if permutation[label] < 0 else 0):
                if not taken[column]:
                    grown[label, column] += _link_cost(pairs, k, label, column, surest, its_column)


@inner_kernel
def _cells_cost(pairs: Pairs, permutation: Array, label: int, column: int, end: int, skipped: int) -> float:
    """Return the cost of the cells between a label, given this column, and the other labels before `end`."""
    k, total, product = len(permutation), 0.0, 1.0
    for table in range(len(pairs.fit.reading)):
        for other in range(end if pairs.fit.reading[table] != IGNORED else 0):
            if other != label and other != skipped:
                product *= _factor(pairs, table, k, label, column, other, permutation[other])
                if product > _FULL:
                    total, product = total + np.log(product), 1.0
    return total + np.log(product)


@inner_kernel
def _link_cost(pairs: Pairs, k: int, label: int, column: int, other: int, partner: int) -> float:
    total = 0.0
    for table in range(len(pairs.fit.reading)):
        if pairs.fit.reading[table] != IGNORED:
            total += np.log(_factor(pairs, table, k, label, column, other, partner))
    return total


@inner_kernel
def _factor(pairs: Pairs, table: int, k: int, label: int, column: int, other: int, partner: int) -> float:
    """Return 1 + d² / 4s² for the cell from one label to another, times the same for the way back."""
    product = 1.0
    for cell, source in (
        (label * k + other, column * k + partner),
        (other * k + label, partner * k + column),
    ):
        value, at = pairs.work.values[table, np.uint64(source)], np.uint64(cell)
        square = ((value - pairs.fit.location[table, at]) / pairs.fit.scale[table, at]) ** 2 / FREEDOM
        product *= 1 + (square if square < _FAR else _FAR if square >= _FAR else 0.0)
    return product


@inner_kernel
def _sort_line(cells: Array, start: int, step: int, profiles: Array, column: int, k: int) -> None:
    """Sort K cells, one or more of them NaN, down K - 1 rows of `profiles`: falling, and NaN last."""
    count = 0
    for each in range(k):
        value, place = cells[start + each * step], count
        if not np.isnan(value):
            while place and profiles[place - 1, column] < value:
                profiles[place, column] = profiles[place - 1, column]
                place -= 1
            profiles[place, column] = value
            count += 1
    for place in range(count, k - 1):
        profiles[place, column] = np.nan
