"""Two ways to regress a component's values on one another, in a window (draws, features, K) of draws.

Both return a table (features, parents) of slopes, pooled over the labels. A parent has slopes only on those
before it, so that the residuals hold all that the values did.
"""

import numpy as np

from streamrelabel.draws import Array

_MOST_STEPS, _MOST_POINTS, _MOST_RIDGES = 400, 64, 8
# Shares of a feature's variance that its parents explain: worth a closer look, worth removing, and a ridge.
_SUSPECT, _EXPLAINED, _RIDGE = 0.3, 0.5, 0.8
_REWEIGHTINGS = 8
_JITTER = 1e-13


def regress_within_labels(window: Array, parents: Array) -> Array:
    """Least squares on differences between two draws of one label, with Tyler's (1987) robust weights.

    Differences need no centre, and a draw with a wrong label makes only an outlier among them.
    """
    count = min(len(window) - 1, max(2 * len(window) // 3, 4), max(_MOST_STEPS // window.shape[2], 8))
    steps, sizes, usable = _standardise(_as_rows(window[-count:] - window[:count]), parents)
    table, used = np.zeros((len(sizes), len(parents))), parents[usable]
    if not len(used):
        return table
    weights = 1 / (np.mean(steps**2, axis=1) + 1e-2)
    for turn in range(_REWEIGHTINGS):
        slopes, explained, whitener = _least_squares(steps, weights, used)
        if turn == 0 and not (explained > _SUSPECT).any():
            return table
        distances = np.mean((steps[:, used] @ whitener.T) ** 2, axis=1)
        weights = 1 / (distances / np.median(distances) + 0.1)
    kept = explained > max(_EXPLAINED, _by_chance(len(steps), len(used)))
    table[np.ix_(kept, usable)] = slopes[kept] * sizes[kept, None] / sizes[used]
    return table


def sharpen_ridges(window: Array, parents: Array, table: Array) -> None:
    """Improve a table's slopes where the components lie on parallel ridges, with no use of their labels.

    Wrong slopes choose labels that confirm them, so a poor start would last. The right ones are those that
    gather all the components' residuals into the tightest clumps.
    """
    k = window.shape[2]
    points = _as_rows(window[:: max(len(window) // max(_MOST_POINTS // k, 3), 1)])[-4 * _MOST_POINTS :]
    points, sizes, usable = _standardise(points - np.median(points, axis=0), parents)
    if not len(used := parents[usable]):
        return
    _, explained, _ = _least_squares(points - points.mean(axis=0), np.ones(len(points)), used)
    ridges = np.flatnonzero(explained > max(_RIDGE, _by_chance(len(points), len(used))))
    one, other = np.triu_indices(len(points), 1)
    for feature in ridges[np.argsort(-explained[ridges])[:_MOST_RIDGES]]:
        places = np.flatnonzero(np.cumsum(used == feature) == 0)
        places = places[_needed(points[:, used[places]], points[:, feature])]
        x, y = (each[one] - each[other] for each in (points[:, used[places]], points[:, feature]))
        rival = table[feature, usable] * sizes[used] / sizes[feature]
        rival_residuals = points[:, feature] - points[:, used] @ rival
        slopes, width = np.linalg.lstsq(x, y)[0], np.inf
        for _ in range(2 * _REWEIGHTINGS):
            width = _clump_width(residuals := y - x @ slopes, k)
            roots = 1 / (1 + np.nan_to_num(residuals / (2 * width)) ** 2)
            slopes = np.linalg.lstsq(x * roots[:, None], y * roots)[0]
        if width < 0.7 * _clump_width(rival_residuals[one] - rival_residuals[other], k):
            table[feature] = 0
            table[feature, usable[places]] = slopes * sizes[feature] / sizes[used[places]]


def _as_rows(window: Array) -> Array:
    rows = window.mT.reshape(-1, window.shape[1])
    finite: Array = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    return finite


def _standardise(rows: Array, parents: Array) -> tuple[Array, Array, Array]:
    """Return the rows in units of each feature's size, the sizes, and which parents the rows can support."""
    sizes = np.sort(np.abs(rows), axis=0)[3 * len(rows) // 4] if len(rows) else np.zeros(rows.shape[1])
    scaled = np.where(sizes > 0, np.clip(rows / sizes, -1e6, 1e6), 0)
    return scaled, sizes, np.flatnonzero(sizes[parents] > 0)[: len(rows) // 3]


def _least_squares(rows: Array, weights: Array, used: Array) -> tuple[Array, Array, Array]:
    """Return each feature's slopes, the share of it that they explain, and what whitens the parents."""
    scatter = (rows.T * weights) @ rows[:, used]
    whitener = np.linalg.inv(np.linalg.cholesky(scatter[used] * (1 + _JITTER * np.eye(len(used)))))
    loadings = scatter @ whitener.T  # on the parents' independent parts, of which none may use its own
    loadings[used] = np.tril(loadings[used], -1)
    return loadings @ whitener, (loadings**2).sum(axis=1) / (weights @ rows**2), whitener


def _by_chance(rows: int, parents: int) -> float:
    """Return a share that unrelated parents would hardly ever explain."""
    return float(1 - np.exp(-(12 + 3 * parents) / rows))


def _needed(x: Array, y: Array) -> list[int]:
    """Choose columns of x one at a time, for as long as each explains a good part of what is left of y."""
    x, y = x - x.mean(axis=0), y - y.mean()
    chosen: list[int] = []
    for _ in range(x.shape[1]):
        shares = np.nan_to_num((y @ x) ** 2 / ((x**2).sum(axis=0) + _JITTER) / (y @ y))
        if shares[best := int(shares.argmax())] < 12 / (len(y) + 12) and chosen:
            break
        chosen.append(best)
        unit = x[:, best] / np.sqrt(x[:, best] @ x[:, best] + _JITTER)
        x, y = x - np.outer(unit, unit @ x), y - unit * (unit @ y)
    return chosen


def _clump_width(differences: Array, k: int) -> float:
    """One in K of the differences is within a clump, so this is about the median of those."""
    rank = len(differences) // (2 * k)
    return float(np.partition(np.abs(differences), rank)[rank])
