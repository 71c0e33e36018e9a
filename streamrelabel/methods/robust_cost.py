"""The compiled steps of `robust`: Student-t costs, and the online update of their locations and scales.

A draw is float64 (features, K), with NaN throughout an unoccupied component. Distances are divided by a
scale before they are squared, so that neither huge nor tiny units overflow.
"""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.compiled import lean_kernel, pointer, scratch

#: How a feature is read: not at all, because it is constant; as it is; or by its signed square root.
IGNORED, PLAIN, ROOTED = 0, 1, 2
#: The fewest degrees of freedom with a finite variance.
FREEDOM = 3.0
LARGEST = 1e300
SMALLEST = 1e-300
#: A squared distance in scales counts as at most this, so that eight factors fit in one product.
FARTHEST = 1e36
_FACTORS = 8


@lean_kernel
def transform(raw: Array, reading: Array, draw: Array) -> None:
    width, k = raw.shape
    for feature in range(width):
        for column in range(k):
            value = raw[feature, column]
            size = abs(value)
            size = np.sqrt(size) if reading[feature] == ROOTED else LARGEST if size > LARGEST else size
            draw[feature, column] = np.copysign(size, value)


@lean_kernel
def fill_costs(
    draw: Array, reading: Array, location: Array, scale: Array, cost: Array, product: Array
) -> None:
    """Sum log(1 + d² / 3s²) over the features into `cost`. `product` is (K, K) of working space."""
    width, k = draw.shape
    costs, products = pointer(cost, 0, np.float64), pointer(product, 0, np.float64)
    for cell in range(k * k):
        costs[cell], products[cell] = 0.0, 1.0
    for feature in range(width):
        if reading[feature] != IGNORED:
            for label in range(k):
                centre, precision = location[feature, label], FREEDOM**-0.5 / scale[feature, label]
                for column in range(k):
                    square = ((draw[feature, column] - centre) * precision) ** 2
                    product[label, column] *= 1 + (square if square < FARTHEST else FARTHEST)
        if feature % _FACTORS == _FACTORS - 1 or feature == width - 1:
            _move_logs(product, cost)
    for column in range(k):
        if np.isnan(draw[0, column]):
            for label in range(k):
                cost[label, column] = 0.0


@lean_kernel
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


@lean_kernel
def charge_for_occupying(
    draw: Array, reading: Array, scale: Array, occupied: Array, draws: float, cost: Array
) -> None:
    """Make vague and seldom occupied labels dearer. This would cancel if every label had to be filled."""
    width, k = draw.shape
    charge, least = scratch(k, np.float64), np.inf
    for label in range(k):
        charge[label] = np.log((draws - occupied[label] + 0.5) / (occupied[label] + 0.5))
        for feature in range(width):
            if reading[feature] != IGNORED:
                charge[label] += np.log(scale[feature, label])
        least = min(least, charge[label])
    for label in range(k):
        for column in range(k):
            if not np.isnan(draw[0, column]):
                cost[label, column] += (charge[label] - least) * 2 / (FREEDOM + 1)


@lean_kernel
def learn(
    draw: Array, permutation: Array, reading: Array, location: Array, scale: Array, occupied: Array
) -> None:
    """Take one stochastic EM step. However far a value lies, its pull is bounded."""
    width, k = draw.shape
    for label in range(k):
        column = np.uint64(permutation[label])
        if np.isnan(draw[0, column]):
            continue
        occupied[label] += 1
        step = 1 / (occupied[label] + 1)
        for feature in range(width):
            size = scale[feature, label]
            distance = (draw[feature, column] - location[feature, label]) / size
            if reading[feature] != IGNORED and distance * distance < FARTHEST:
                pull = distance * (FREEDOM + 1) / (FREEDOM + distance * distance)
                location[feature, label] += step * pull * size
                scale[feature, label] = size * (1 + step * (pull * distance - 1) / 2)


@lean_kernel
def fill_jitter(draw: Array, previous: Array, scale: Array, jitter: Array) -> None:
    """Estimate how far each feature moved since the previous draw, without knowing the labels."""
    width, k = draw.shape
    for feature in range(width):
        total, count, tightest = 0.0, 0, np.inf
        for column in range(k):
            nearest = np.inf
            for label in range(k):
                distance = abs(draw[feature, column] - previous[feature, label])
                nearest = distance if distance < nearest else nearest
            if nearest < np.inf:
                total, count = total + nearest, count + 1
            tightest = min(tightest, scale[feature, column])
        for label in range(k):
            jitter[feature, label] = max(total / count, 1e-3 * tightest)


@lean_kernel
def advantage_of_previous(
    draw: Array, reading: Array, previous: Array, followed: Array,
    location: Array, scale: Array, matched: Array,
) -> float:  # fmt: skip
    """Return how much likelier the draw is as a step from the previous one than under the reference.

    That is in nats a component, each side with its own permutation. The steps are Laplace, and pay one nat
    for each feature's fitted size. The answer is NaN if a label has become occupied.
    """
    width, k = draw.shape
    advantage, count = 0.0, 0
    for feature in range(width):
        if reading[feature] == IGNORED:
            continue
        moved, count, tightest = 0.0, 0, np.inf
        for label in range(k):
            value, size = draw[feature, matched[label]], scale[feature, label]
            if not np.isnan(value):
                square = min(((value - location[feature, label]) / size) ** 2, FARTHEST)
                advantage += 1 + np.log(size * (1 + square / FREEDOM) ** 2)
                tightest = min(tightest, size)
            if not np.isnan(draw[feature, followed[label]]):
                moved += abs(draw[feature, followed[label]] - previous[feature, label])
                count += 1
        step = moved / count
        # A feature that stands still, as constants and ties do, is no evidence either way.
        advantage -= 1 + count * (1 + np.log(2 * (tightest / 2 if step < 1e-9 * tightest else step)))
    return advantage / max(count, 1)
