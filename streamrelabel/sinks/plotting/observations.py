"""The data with each component's fitted density, and the memberships. Importing this needs Matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from streamrelabel.draws import Array
from streamrelabel.sinks.plotting.bars import by_membership, stacked_bars
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.styling import ink, shade

_DOTS = 10_000
_LEAST_WEIGHT = 0.005  # of a component whose outline is drawn
_RADIUS = np.sqrt(-2 * np.log(0.1))  # of the ellipse that holds 90% of a bivariate normal


def draw_memberships(axes: Axes, fit: Fit, k: int) -> str:
    """Draw a bar for each observation, and return the order that they are in."""
    if fit.is_series:
        order, told = np.arange(len(fit.memberships)), "time"
    elif fit.data is not None and fit.data.shape[1] == 1:
        order, told = np.argsort(fit.data[:, 0]), "observations, by value"
    else:
        order, told = by_membership(fit.memberships), "observations, by component"
    stacked_bars(axes, fit.memberships[order], k)
    return told


def draw_data(axes: Axes, fit: Fit, k: int) -> str:
    """Draw a histogram, or of several dimensions the first two. Return a title."""
    assert fit.data is not None
    known = np.isfinite(fit.data).all(axis=1)
    data, memberships = fit.data[known], np.nan_to_num(fit.memberships[known])
    colours = [shade(component, k) for component in range(memberships.shape[1])]
    if len(data):
        (_histogram if data.shape[1] == 1 else _scatter)(axes, data, memberships, colours, fit)
    return "Data and fitted components" if fit.normals else "Data, by membership"


def _histogram(axes: Axes, data: Array, memberships: Array, colours: list[str], fit: Fit) -> None:
    edges = np.histogram_bin_edges(data, int(np.clip(3 * len(data) ** 0.5, 15, 80)))
    heights = [np.histogram(data[:, 0], edges, weights=column)[0] for column in memberships.T]
    tops = np.cumsum(heights, axis=0) / (len(data) * np.diff(edges))
    axes.set_yticks([])
    if not (fitted := fit.curves()):
        for top, colour in zip(tops[::-1], colours[::-1], strict=True):
            axes.stairs(top, edges, fill=True, color=colour, linewidth=0)
        return
    grid, curves = fitted
    axes.stairs(tops[-1], edges, fill=True, color=ink(), alpha=0.1, linewidth=0)
    axes.stairs(tops[-1], edges, color=ink(), alpha=0.25, linewidth=0.5)
    for curve, colour in zip(curves, colours, strict=True):
        axes.plot(grid, curve, color=colour, linewidth=1.3)
    axes.plot(grid, curves.sum(axis=0), color=ink(), linewidth=0.7, linestyle=":")
    axes.set_xlim(grid[0], grid[-1])


def _scatter(axes: Axes, data: Array, memberships: Array, colours: list[str], fit: Fit) -> None:
    shown = np.random.default_rng(0).permutation(len(data))[:_DOTS]
    dots = to_rgba_array(colours, alpha=0.7)[memberships[shown].argmax(axis=1)]
    x, y = data[shown, :2].T
    axes.scatter(x, y, s=2 if len(shown) > 1500 else 7, c=dots, linewidths=0, rasterized=True)
    if fit.normals:
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = _RADIUS * np.stack([np.cos(angles), np.sin(angles)])
        means, covariances = (each.mean(axis=0) for each in fit.normals[1:])
        for j in np.flatnonzero(memberships.mean(axis=0) >= _LEAST_WEIGHT):
            outline = means[j, :2, None] + np.linalg.cholesky(covariances[j, :2, :2]) @ circle
            axes.plot(*outline, color=colours[j], linewidth=1.1)
