"""The compiled steps of `robust`: Student-t costs, and the online update of their locations and scales.

A draw is float64 (features, K), with NaN throughout an unoccupied component. Distances are divided by a
scale before they are squared, so that neither huge nor tiny units overflow.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.old_compiled import inner_kernel, pointer, scratch

#: How a feature is read: not at all, because it is constant; as it is; or by its signed square root.
IGNORED, PLAIN, ROOTED = 0, 1, 2
#: Marks, for the next refit, a feature that is read as a residual. Its 0 and its old fit mean nothing.
RESIDUAL = -1
#: Degrees of freedom: tails heavy enough for an empty component's draws from the prior.
FREEDOM = 4.0
#: Values that differ by less than this share of their size are the same but for rounding.
ROUNDING = 1e-14
LARGEST = 1e300
SMALLEST = 1e-300
# A distance counts as at most this many scales, so that eight factors fit in one product.
_FAR = 1e18
_FACTORS = 8


class StudentT(NamedTuple):
    """A Student-t for each feature of each label."""

    reading: Array  #: (features,)
    location: Array  #: (features, K)
    scale: Array  #: (features, K)


def new_fit(width: int, k: int) -> StudentT:
    return StudentT(np.full(width, IGNORED, np.int64), np.ones((width, k)), np.ones((width, k)))


@inner_kernel
def read(value: float, reading: int) -> float:
    size = abs(value)
    return np.copysign(np.sqrt(size) if reading == ROOTED else LARGEST if size > LARGEST else size, value)


@inner_kernel
def transform(raw: Array, reading: Array, draw: Array) -> None:
    width, k = raw.shape
    for feature in range(width):
        for column in range(k):
            draw[feature, column] = read(raw[feature, column], reading[feature])


@inner_kernel
def standardised(value: float, location: float, scale: float) -> float:
    return min(max((value - location) / scale, -_FAR), _FAR)


@inner_kernel
def surprise(value: float, location: float, scale: float) -> float:
    """Return minus the log of the Student-t density at `value` over that at its peak."""
    return (FREEDOM + 1) / 2 * np.log1p(standardised(value, location, scale) ** 2 / FREEDOM)


@inner_kernel
def fill_costs(draw: Array, fit: StudentT, cost: Array, product: Array) -> None:
    """Sum log(1 + d² / 4s²) over the features into `cost`. `product` is (K, K) of working space."""
    (width, k), (reading, location, scale) = draw.shape, fit
    costs, products = pointer(cost, 0, np.float64), pointer(product, 0, np.float64)
    for cell in range(k * k):
        costs[cell], products[cell] = 0.0, 1.0
    for feature in range(width):
        if reading[feature] != IGNORED:
            for label in range(k):
                centre, precision = location[feature, label], FREEDOM**-0.5 / scale[feature, label]
                for column in range(k):
                    square = ((draw[feature, column] - centre) * precision) ** 2
                    product[label, column] *= 1 + (square if square < _FAR**2 else _FAR**2)
        if feature % _FACTORS == _FACTORS - 1 or feature == width - 1:
            _move_logs(product, cost)
    for column in range(k):
        if np.isnan(draw[0, column]):
            for label in range(k):
                cost[label, column] = 0.0


@inner_kernel
def _move_logs(product: Array, cost: Array) -> None:
    """Add each product's log to its cost, and reset it to 1.

    The log is the binary exponent plus a series in the rest, good to 1e-10. Unlike libm's, it vectorises.
    """
    costs, products = pointer(cost, 0, np.float64), pointer(product, 0, np.float64)
    bits = pointer(product, 0, np.int64)
    for cell in range(cost.size):
        exponent = (bits[cell] - 0x3FE6A09E667F3BCD) >> 52  # leaves the rest between √½ and √2
        bits[cell] -= exponent << 52
        ratio = (products[cell] - 1) / (products[cell] + 1)
        square = ratio * ratio
        series = 2 + square * (
            2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9 + square * 2 / 11)))
        )
        costs[cell] += np.int32(exponent) * np.log(2.0) + ratio * series
        products[cell] = 1.0


@inner_kernel
def charge_for_occupying(
    draw: Array, fit: StudentT, occupied: Array, draws: float, counted: bool, cost: Array
) -> None:
    """Make vague and seldom occupied labels dearer. This would cancel if every label had to be filled.

    If `counted`, the last feature is a component's number of observations. Filling a label spares it the
    cost of having none, so it is the small labels that are left empty.
    """
    (width, k), (reading, location, scale) = draw.shape, fit
    charge, least = scratch(k, np.float64), np.inf
    for label in range(k):
        charge[label] = np.log((draws - occupied[label] + 0.5) / (occupied[label] + 0.5))
        for feature in range(width):
            if reading[feature] != IGNORED:
                charge[label] += np.log(scale[feature, label])
        if counted and reading[width - 1] != IGNORED:
            charge[label] -= surprise(0.0, location[width - 1, label], scale[width - 1, label])
        least = min(least, charge[label])
    for label in range(k):
        for column in range(k):
            if not np.isnan(draw[0, column]):
                cost[label, column] += (charge[label] - least) * 2 / (FREEDOM + 1)


@inner_kernel
def learn(draw: Array, permutation: Array, fit: StudentT, occupied: Array) -> None:
    """Take one stochastic EM step. However far a value lies, its pull is bounded."""
    (width, k), (reading, location, scale) = draw.shape, fit
    for label in range(k):
        column = np.uint64(permutation[label])
        occupied[label] += not np.isnan(draw[0, column])
        step = 1 / (occupied[label] + 1)
        for feature in range(width):
            if reading[feature] == IGNORED or np.isnan(draw[feature, column]):
                continue
            size = scale[feature, label]
            distance = standardised(draw[feature, column], location[feature, label], size)
            pull = distance * (FREEDOM + 1) / (FREEDOM + distance * distance)
            location[feature, label] += step * pull * size
            scale[feature, label] = size * (1 + step * (pull * distance - 1) / 2)
