"""What `robust` makes of each component's own values, and of how many observations it holds."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.cost import StudentT, fill_costs, new_fit, transform
from streamrelabel.methods.robust.old_assignment import keep_sets_apart, solve
from streamrelabel.methods.robust.old_compiled import inner_kernel, scratch
from streamrelabel.methods.robust.old_distances import copy
from streamrelabel.methods.robust.passes import SUMS
from streamrelabel.methods.robust.slopes import Slopes, new_slopes, subtract_predictions
from streamrelabel.methods.robust.steps import fill_jitter, is_likelier_as_step, is_much_nearer


class OwnWork(NamedTuple):
    raw: Array  #: (features, K), with NaN throughout an unoccupied component
    values: Array  #: the same, as the fit reads them
    before: Array  #: the previous draw, as the fit reads it
    jitter: Array
    stepped: Array  #: (K, K), the costs as a step from the previous draw
    product: Array  #: (K, K)
    followed: Array  #: (K,)
    sums: Array  #: of an offline pass


class Own(NamedTuple):
    """The features are the layout's, then any count of observations."""

    fit: StudentT
    slopes: Slopes
    occupied: Array  #: (K,), how many of the draws behind the fit occupied each label
    previous: Array  #: the latest draw, relabelled
    work: OwnWork


def new_own(feature_names: list[str], width: int, k: int) -> Own:
    previous, raw, values, before, jitter = np.ones((5, width, k))
    stepped, product = np.empty((2, k, k))
    work = OwnWork(
        raw, values, before, jitter, stepped, product, np.empty(k, np.int64), np.zeros((SUMS, width, k))
    )
    return Own(new_fit(width, k), new_slopes(feature_names, k), np.zeros(k), previous, work)


@inner_kernel
def mark_unoccupied(allocations: Array, raw: Array) -> None:
    """Count each component's observations in the last row, and put NaN in the first for those with none."""
    width, k = raw.shape
    counts = scratch(k, np.int64)
    for column in range(k):
        counts[column] = 0
    for observation in range(len(allocations)):
        counts[np.uint16(allocations[observation])] += 1
    for column in range(k):
        raw[width - 1, column] = counts[column]
        raw[0, column] = raw[0, column] if counts[column] else np.nan


@inner_kernel
def blank_unoccupied(raw: Array) -> bool:
    """Spread the NaN of the first row down their columns. Say whether there are any."""
    found = False
    for column in range(raw.shape[1]):
        if np.isnan(raw[0, column]):
            found = True
            for feature in range(len(raw)):
                raw[feature, column] = np.nan
    return found


@inner_kernel
def as_read(own: Own, raw: Array, values: Array) -> None:
    source = raw
    if own.slopes.status.in_use:
        copy(raw, values)
        subtract_predictions(own.slopes, raw, values)
        source = values
    transform(source, own.fit.reading, values)


@inner_kernel
def follow(own: Own, sets: Array, regardless: bool, matched: Array, cost: Array) -> bool:
    """Replace the costs by those of a step from the previous draw, if that is far likelier. Say if it is."""
    fit, work = own.fit, own.work
    as_read(own, own.previous, work.before)
    fill_jitter(work.values, work.before, fit.scale, work.jitter)
    if not (regardless or is_much_nearer(work.values, fit.reading, work.jitter, fit.location, matched)):
        return False
    _count_weights_once(work.raw, own.previous, work.jitter)
    fill_costs(work.values, StudentT(fit.reading, work.before, work.jitter), work.stepped, work.product)
    keep_sets_apart(sets, work.stepped)
    solve(work.stepped, work.followed)
    if not (regardless or is_likelier_as_step(work.values, work.before, work.followed, fit, matched)):
        return False
    copy(work.stepped, cost)
    return True


@inner_kernel
def _count_weights_once(raw: Array, previous: Array, jitter: Array) -> None:
    """Two weights with a fixed sum are one number. Counted twice, a chance likeness would pass for proof."""
    for feature in range(len(raw) if raw.shape[1] == 2 else 0):
        total, before = raw[feature, 0] + raw[feature, 1], previous[feature, 0] + previous[feature, 1]
        if abs(total - before) < 1e-3 * abs(total) and abs(total - round(total)) < 1e-3:
            jitter[feature, 1] = np.inf


@inner_kernel
def order_unoccupied(draw: Array, permutation: Array) -> None:
    """Hand out the unoccupied components in the sampler's order, since nothing else tells them apart."""
    column = 0
    for label in range(len(permutation)):
        if np.isnan(draw[0, permutation[label]]):
            while not np.isnan(draw[0, column]):
                column += 1
            permutation[label] = column
            column += 1
