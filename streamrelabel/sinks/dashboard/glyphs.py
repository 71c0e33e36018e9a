"""Lines and dots that are replaced at each refresh, and the axis limits that fit them."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper

from streamrelabel.draws import Array
from streamrelabel.sinks.dashboard.palette import INK, MUTED

Limits: TypeAlias = tuple[float, float]

_LARGEST = 1e100


class Marks(NamedTuple):
    """The points of one line, or of one cloud of dots."""

    x: Array
    y: Array
    colour: str
    label: str
    dash: tuple[int, ...] = ()


class Curves:
    """Lines, each of which gives its label when pointed at."""

    def __init__(self, plot: Any, **style: Any) -> None:
        self._source = ColumnDataSource({name: [] for name in Marks._fields})
        style |= {"color": "colour", "line_dash": "dash", "hover_line_color": INK}
        lines = plot.multi_line("x", "y", source=self._source, **style)
        plot.add_tools(HoverTool(renderers=[lines], tooltips=[("", "@label")], visible=False))

    def show(self, curves: Iterable[Marks]) -> None:
        drawn = [curve._replace(x=plottable(curve.x), y=plottable(curve.y)) for curve in curves]
        self._source.data = {name: [getattr(curve, name) for curve in drawn] for name in Marks._fields}


class Dots:
    def __init__(self, plot: Any) -> None:
        self._source = ColumnDataSource({"x": [], "y": [], "cloud": []})
        # A number for each dot is far less to send than a colour.
        self._colours = LinearColorMapper(palette=[MUTED], low=-0.5, high=0.5)
        colour = {"field": "cloud", "transform": self._colours}
        dots = plot.scatter("x", "y", fill_color=colour, fill_alpha=0.6, line_color=None, source=self._source)
        self._glyph = dots.glyph

    def show(self, clouds: list[Marks]) -> None:
        parts = [np.stack([each.x, each.y, np.full(len(each.x), n)]) for n, each in enumerate(clouds)]
        points = plottable(np.hstack([np.empty((3, 0)), *parts]))
        # Shuffled, or the last cloud would cover the others; by a hash, so that a refresh keeps the order.
        depth = np.sin(points[0] * 12.9898 + points[2] * 78.233) * 43758.5453 % 1
        x, y, cloud = points[:, np.argsort(depth)].copy()
        palette = [each.colour for each in clouds] or [MUTED]
        self._colours.update(palette=palette, high=len(palette) - 0.5)
        self._glyph.size = 3 if len(x) > 1500 else 5
        self._source.data = {"x": x, "y": y, "cloud": cloud.astype(np.int16)}


class AxisLimits:
    """Fits a plot's axes to given limits and not to all its data. A reader's own zoom still prevails."""

    def __init__(self, plot: Any) -> None:
        self._source = ColumnDataSource({"x": [0, 1], "y": [0, 1]})
        corners = plot.scatter("x", "y", source=self._source, alpha=0)
        plot.x_range.renderers = plot.y_range.renderers = [corners]

    def show(self, x: Limits, y: Limits) -> None:
        self._source.data = {"x": list(x), "y": list(y)}


def extent(samples: list[Array]) -> Limits:
    """Return the least and the greatest value, or some limits for an empty plot."""
    pooled = finite(np.concatenate([[], *samples]))
    return (float(pooled.min()), float(pooled.max())) if len(pooled) else (0.0, 1.0)


def bulk(samples: list[Array]) -> Limits:
    """Return limits that leave out far outliers, such as an empty component's draws from its prior.

    The middle of every sample is always within them, so that they cannot hide a chain that has strayed.

    >>> bulk([np.r_[np.arange(100.0), 5000.0]])
    (0.0, 122.0)
    """
    least, greatest = extent(samples)
    if not (samples := [each for each in map(finite, samples) if len(each)]):
        return least, greatest
    middles = [np.quantile(each, [0.1, 0.9]) for each in samples]
    low, high = extent([np.quantile(np.concatenate(samples), [0.02, 0.98]), *middles])
    if low == high or greatest - least <= 2 * (high - low):
        return least, greatest
    return max(least, low - (high - low) / 4), min(greatest, high + (high - low) / 4)


def finite(values: Array) -> Array:
    return values[np.abs(values) < _LARGEST]


def plottable(values: Array) -> Array:
    """Turn into gaps the values that no axis could span."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
