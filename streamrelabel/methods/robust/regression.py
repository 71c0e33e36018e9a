"""Regressing a component's values on one another, in a window (draws, features, K) of relabelled draws.

The result is a table (features, parents) of slopes, pooled over the labels. The parents are put in order, and
each has slopes only on those before it, so that the residuals hold all that the values did.
"""

import numpy as np

from streamrelabel.draws import Array

_MOST_STEPS, _FEWEST_POINTS, _MOST_POINTS, _MOST_RIDGES = 400, 12, 96, 8
# Shares of a feature's variance that its parents explain: worth a closer look, worth removing, and a ridge.
_SUSPECT, _EXPLAINED, _RIDGE = 0.3, 0.5, 0.6
_REWEIGHTINGS = 8
_JITTER = 1e-13


def move_together(window: Array) -> Array:
    """Mark the features whose mean over the components moves far more than the gaps between them do."""
    ordered = np.ascontiguousarray(np.sort(window[-_MOST_POINTS:], axis=2).T)  # (K, features, draws)
    steps, k = ordered[:, :, 1:] - ordered[:, :, :-1], len(ordered)
    common = steps.sum(axis=0) / k
    apart = np.abs(steps - common).sum(axis=(0, 2)) / max(k - 1, 1)
    marked: Array = (np.abs(common).sum(axis=1) > (2.5 + 8 / steps.shape[2]) * apart) & (apart > 0)
    # One angle that wraps around also shifts all the sorted values, but the others are still where they were.
    for feature in marked.nonzero()[0]:
        nearest = np.abs(ordered[:, None, feature, 1:] - ordered[:, feature, :-1]).min(axis=1)
        marked[feature] = np.median(nearest, axis=0).sum() > apart[feature]
    return marked


def regress(window: Array, parents: Array, *, trust_labels: bool) -> Array:
    draws, width, k = window.shape
    table = np.zeros((width, len(parents)))
    count = min(draws - 1, max(2 * draws // 3, 4), max(_MOST_STEPS // k, 8))
    if _may_explain(steps := _as_rows(window[-count:] - window[:count]), parents, _SUSPECT):
        table = _regress_steps(steps, parents)
    if not trust_labels:
        points = _as_rows(window[:: max(draws // max(_MOST_POINTS // k, 3), 1)])[-2 * _MOST_POINTS :]
        if len(points) >= _FEWEST_POINTS and _may_explain(points - points.mean(axis=0), parents, _RIDGE):
            _sharpen_ridges(points, k, parents, table)
    return table


def _may_explain(rows: Array, parents: Array, share: float) -> bool:
    """A quick look, which spares most narrow components the full fit."""
    count, width = rows.shape
    if width > len(parents) or count < 3 * width:
        return width > 1 and count >= 3 and (width > 3 or count >= 2 * width)
    columns = np.ascontiguousarray(rows.T)  # NumPy is slow along a short axis
    columns = columns / (np.abs(columns).sum(axis=1, keepdims=True) + 1e-300)
    columns /= np.abs(columns).sum(axis=0) + 1e-300
    scatter = columns @ columns.T
    scatter.flat[:: width + 1] += _JITTER
    unexplained = 1 / (np.linalg.inv(scatter).diagonal() * scatter.diagonal()).max()
    return bool(1 - unexplained > 0.75 * max(share, _by_chance(count, width)))


def _regress_steps(steps: Array, parents: Array) -> Array:
    """Least squares on differences between two draws of one label, with Tyler's (1987) robust weights.

    Differences need no centre, and a draw with a wrong label makes only an outlier among them.
    """
    steps, sizes, usable = _standardise(steps, parents)
    table = np.zeros((len(sizes), len(parents)))
    if not len(usable):
        return table
    weights = 1 / ((steps**2).mean(axis=1) + 1e-2)
    used = parents[usable := usable[_order(steps[:, parents[usable]], weights)]]
    for _ in range(_REWEIGHTINGS):
        slopes, explained, whitener = _least_squares(steps, weights, used)
        distances = np.mean((steps[:, used] @ whitener.T) ** 2, axis=1)
        weights = 1 / (distances / np.median(distances) + 0.1)
    kept = explained > max(_EXPLAINED, _by_chance(len(steps), len(used)))
    table[np.ix_(kept, usable)] = slopes[kept] * sizes[kept, None] / sizes[used]
    return table


def _sharpen_ridges(points: Array, k: int, parents: Array, table: Array) -> None:
    """Improve a table's slopes where the components lie on parallel ridges, with no use of their labels.

    Wrong slopes choose labels that confirm them, so a poor start would last. The right ones are those that
    gather all the components' residuals into the tightest clumps.
    """
    points, sizes, usable = _standardise(points - np.median(points, axis=0), parents)
    if not len(usable):
        return
    points, weights = points - points.mean(axis=0), np.ones(len(points))
    used = parents[usable := usable[_order(points[:, parents[usable]], weights)]]
    _, explained, _ = _least_squares(points, weights, used)
    ridges = np.flatnonzero(explained > max(_RIDGE, _by_chance(len(points), len(used))))
    for feature in ridges[np.argsort(-explained[ridges])[:_MOST_RIDGES]]:
        one, other = np.triu_indices(len(points), 1)
        places = np.flatnonzero(np.cumsum(used == feature) == 0)
        places = places[_needed(points[:, used[places]], points[:, feature])]
        x, y = (each[one] - each[other] for each in (points[:, used[places]], points[:, feature]))
        rival = table[feature, usable] * sizes[used] / sizes[feature]
        rivals = points[:, feature], points[:, feature] - points[:, used] @ rival
        bar = min(_clump_width(each[one] - each[other], k) for each in rivals)
        slopes, width = _tightest(x, y, k, bar)
        if width < bar * (0.7 - 4 / len(points)):
            table[feature] = 0
            table[feature, usable[places]] = slopes * sizes[feature] / sizes[used[places]]


def _tightest(x: Array, y: Array, k: int, bar: float) -> tuple[Array, float]:
    """Reweight a regression towards its smallest residuals, unless they start far wider than `bar`."""
    weighted = x.T
    for _ in range(2 * _REWEIGHTINGS):
        slopes = np.linalg.solve(weighted @ x * (1 + _JITTER * np.eye(len(weighted))), weighted @ y)
        width = _clump_width(residuals := y - x @ slopes, k)
        if not 0 < width < 2 * bar:
            break
        weighted = x.T / (1 + (residuals / (2 * width)) ** 2) ** 2
    return slopes, width


def _order(rows: Array, weights: Array) -> Array:
    """Put last the column that the others predict best, so that it is regressed on them all."""
    scatter = (rows.T * weights) @ rows * (1 + _JITTER * np.eye(rows.shape[1]))
    inflation = np.linalg.inv(scatter).diagonal() * scatter.diagonal()
    return np.argsort(np.log(inflation).round(2), kind="stable")


def _as_rows(window: Array) -> Array:
    """Return a row for each draw of each label, less those that are all zero or not finite."""
    columns = window.swapaxes(0, 1).reshape(window.shape[1], -1)
    largest = np.abs(columns).max(axis=0)
    usable = (largest > 0) & (largest < np.inf)
    rows: Array = (columns if usable.all() else columns[:, usable]).T
    return rows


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
    """Drop columns of x, the least significant first, until each explains a clear part of y."""
    kept = list(range(x.shape[1]))
    while len(kept) > 1:
        inverse = np.linalg.inv(x[:, kept].T @ x[:, kept] * (1 + _JITTER * np.eye(len(kept))))
        slopes = inverse @ (y @ x[:, kept])
        variance = ((y - x[:, kept] @ slopes) ** 2).sum() / (len(y) - len(kept))
        squared_t = slopes**2 / inverse.diagonal() / variance
        if not squared_t.min() < 9:
            break
        del kept[squared_t.argmin()]
    return kept


def _clump_width(differences: Array, k: int) -> float:
    """One in K of the differences is within a clump, so this is about the median of those."""
    rank = len(differences) // (2 * k)
    return float(np.partition(np.abs(differences), rank)[rank])
