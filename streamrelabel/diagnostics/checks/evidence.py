"""What a sample of draws says about each component, reduced to a few numbers that need no labelling."""

from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.ridges import straightened
from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

_DIRECTIONS = 8  # that are kept of a wide component, by each of two rules
_MOST_FEATURES = 256  # that enter the principal components
_MOST_MATRICES = 8
_DRAWS_TO_CHOOSE = 128
# What taking out each draw's mean must divide the scatter by. Two components of pure noise give 3.75.
_SHARED_NOISE = 6
# Allocations are discrete, and a little noise keeps a fitted variance from collapsing onto a point.
_JITTER = 0.05


class Evidence(NamedTuple):
    """Draws in standard units. A permutation moves `own` and both label axes of `cells`."""

    own: Array  #: (draws, K, features): what belongs to one component
    signed: Array  #: (features,): marks those that change sign with their component
    cells: Array  #: (draws, matrices, K, K): what lies between two components, with zeros on the diagonal

    def rows(self, rows: Array | slice) -> "Evidence":
        return Evidence(self.own[rows], self.signed, self.cells[rows])

    def relabelled(self, order: Array, flipped: Array) -> "Evidence":
        """Give label j the component ``order[:, j]``, with its sign changed where ``flipped[:, j]``."""
        own = self.own[np.arange(len(order))[:, None], order]
        if self.signed.any():
            own = np.where(flipped[:, :, None] & self.signed, -own, own)
        return Evidence(own, self.signed, permute_cells(self.cells, order))

    def bearings(self) -> "Evidence | None":
        """Return the line through the centre that each component lies on, or None if there is no such line.

        That tells apart components with one mean and different correlations.
        """
        if self.signed.any() or len(self.signed) < 2:
            return None
        squares, axes = principal_axes(self.own)
        usable = np.flatnonzero(squares > 1e-12 * squares[-1])
        extremes = np.unique([*usable[:2], *usable[-2:]])
        units = self.own @ (axes[:, extremes] / np.sqrt(squares[extremes]))
        rows, columns = np.triu_indices(len(extremes))
        products = units[:, :, rows] * units[:, :, columns] / ((units**2).sum(axis=2, keepdims=True) + 1e-12)
        return Evidence(products, np.zeros(len(rows), bool), self.cells)


def permute_cells(cells: Array, order: Array) -> Array:
    if not cells.size:
        return cells
    draws, matrices, k, _ = cells.shape
    sources = (order[:, :, None] * k + order[:, None, :]).reshape(draws, 1, k * k)
    return np.take_along_axis(cells.reshape(draws, matrices, k * k), sources, 2).reshape(cells.shape)


def gather(components: Components) -> Evidence:
    rng, (draws, k) = np.random.default_rng(0), components.permutation.shape
    # Between two signed components only the size of a cell counts, and a cell of one with itself has no sign.
    flipping = set(components.signed) - set(components.cells)
    plain = [values for name, values in components.own.items() if name not in flipping]
    signed = [values for name, values in components.own.items() if name in flipping]
    cells = [
        np.abs(values) if name in components.signed else values for name, values in components.cells.items()
    ]
    off_diagonal = ~np.eye(k, dtype=bool)

    def joined(parts: list[Array]) -> Array:
        return np.concatenate([np.empty((draws, k, 0)), *parts], axis=2, dtype=float)

    between = np.concatenate([np.empty((draws, 0, k, k)), *cells], axis=1)[:, :, off_diagonal]
    between = _most_distinct(_standardised(between.swapaxes(1, 2), rng), _MOST_MATRICES)
    matrices = np.zeros((draws, between.shape[2], k, k))
    matrices[:, :, off_diagonal] = between.swapaxes(1, 2)
    # No labelling changes the sorted cells of a component's row and column.
    lines = [
        np.sort(each, axis=3).swapaxes(1, 2).reshape(draws, k, -1)
        for each in (matrices, matrices.swapaxes(2, 3))
    ]
    members = _principal(
        _standardised(joined(list(components.memberships.values())), rng, rescale=False), min(k, _DIRECTIONS)
    )
    blocks = [
        straightened(_reduced(_standardised(_on_circles(joined(plain)), rng))),
        _principal(_standardised(joined(lines), rng, rescale=False), min(k, _DIRECTIONS)),
        members + _JITTER * rng.standard_normal(members.shape),
        _reduced(_standardised(joined(signed), rng, signed=True), signed=True),
    ]
    own = joined(blocks)
    return Evidence(own, np.arange(own.shape[2]) >= own.shape[2] - blocks[-1].shape[2], matrices)


def scatter_of_sorted(values: Array) -> Array:
    """Estimate each feature's variance within labels, without labels, from (draws, K, features).

    It is the variance of the sorted values: small if the feature tells the components apart.
    """
    scatter: Array = np.sort(values, axis=1).var(axis=0).mean(axis=0)
    return scatter


def periods(values: Array) -> Array:
    """Return a full turn for each feature that runs from end to end of an angle's range, and otherwise 0."""
    low, high = values.min(axis=(0, 1), initial=np.inf), values.max(axis=(0, 1), initial=-np.inf)
    found = np.zeros(values.shape[2])
    for turn in (2 * np.pi, 360):
        for start in (0, -turn / 2):
            gaps = np.array([low - start, start + turn - high]) / turn
            found[((gaps > -1e-4) & (gaps < 0.002)).all(axis=0)] = turn
    return found


def _on_circles(values: Array) -> Array:
    """Replace each angle by its cosine and sine, so that one that wraps around stays in one piece."""
    turns = periods(values)
    angles = 2 * np.pi * values[:, :, turns > 0] / turns[turns > 0]
    return np.concatenate([values[:, :, turns == 0], np.cos(angles), np.sin(angles)], axis=2)


def principal_axes(values: Array) -> tuple[Array, Array]:
    """Return the mean squares along the principal axes of (draws, K, features), rising, and those axes."""
    flat = _few(values).reshape(-1, values.shape[2])
    return np.linalg.eigh(flat.T @ flat / len(flat))


def _standardised(
    values: Array, rng: np.random.Generator, *, signed: bool = False, rescale: bool = True
) -> Array:
    """Drop the constant features, fill in what is not finite, and centre and scale the rest."""
    finite = np.isfinite(values)
    if not finite.all():
        # An absent component is then like an empty one, which is drawn from a wide prior.
        known = np.ma.masked_invalid(values)
        guesses = known.mean(axis=(0, 1)) + known.std(axis=(0, 1)) * rng.standard_normal(values.shape)
        values = np.where(finite, values, np.ma.filled(guesses, 0))
    low, high = values.min(axis=(0, 1), initial=np.inf), values.max(axis=(0, 1), initial=-np.inf)
    varies = high > low
    values, low, high = values[:, :, varies], low[varies], high[varies]
    if not values.size:
        return values
    if rescale and not signed:
        if (skewed := (low >= 0) & (high > 10 * low)).any():
            values[:, :, skewed] = _unskewed(values[:, :, skewed], low[skewed] > 0)
        # Noise that all of a draw's components share, as with an uncertain intercept, hides their order.
        relative = values - values.mean(axis=1, keepdims=True)
        shared = _SHARED_NOISE * scatter_of_sorted(_few(relative)) < scatter_of_sorted(_few(values))
        values = np.where(shared & (np.abs(relative).max(axis=(0, 1)) > 0), relative, values)
    if not signed:
        values -= np.median(_few(values), axis=(0, 1)) if rescale else values.mean(axis=(0, 1))
    if not rescale:
        return values
    typical = np.quantile(np.abs(_few(values)), 0.9, axis=(0, 1))
    scaled: Array = values / np.where(typical > 0, typical, np.abs(values).max(axis=(0, 1)))
    return scaled.clip(-100, 100)


def _unskewed(values: Array, positive: Array) -> Array:
    """Take the logarithm or the cube root of each feature, whichever is more symmetric.

    The logarithm makes products linear. The cube root suits weights that come close to zero, or reach it.
    """
    roots, logs = np.cbrt(values), np.log(np.where(positive, values, 1))
    return np.where(positive & (_skew(logs) < _skew(roots)), logs, roots)


def _skew(values: Array) -> Array:
    low, middle, high = np.quantile(_few(values), [0.02, 0.5, 0.98], axis=(0, 1))
    skew: Array = np.abs(low + high - 2 * middle) / (high - low)
    return skew


def _reduced(values: Array, *, signed: bool = False) -> Array:
    """Keep a narrow component whole. Of a wide one, keep the best features and principal components."""
    if values.shape[2] <= 2 * _DIRECTIONS:
        return values
    values = _most_distinct(values, _MOST_FEATURES, signed=signed)
    return np.concatenate(
        [values[:, :, :_DIRECTIONS], _principal(values[:, :, _DIRECTIONS:], _DIRECTIONS)], axis=2
    )


def _most_distinct(values: Array, count: int, *, signed: bool = False) -> Array:
    """Return the features that best tell the components apart, the best first."""
    if not values.size:
        return values
    few = _few(values)
    noise = scatter_of_sorted(np.abs(few) if signed else few) / (
        few**2 if signed else few.var(axis=1, keepdims=True)
    ).mean(axis=(0, 1))
    return values[:, :, np.argsort(noise, kind="stable")[:count]]


def _principal(values: Array, count: int) -> Array:
    if not values.size:
        return values
    values = _most_distinct(values, _MOST_FEATURES) if values.shape[2] > _MOST_FEATURES else values
    squares, axes = principal_axes(values)
    kept = np.flatnonzero(squares > 1e-9 * squares[-1])[-count:]
    projected: Array = values @ (axes[:, kept] / np.sqrt(squares[-1]))
    return projected


def _few(values: Array) -> Array:
    return values[:: max(1, len(values) // _DRAWS_TO_CHOOSE)]
