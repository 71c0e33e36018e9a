"""Lines and dots that are replaced at each refresh, and the axis limits that fit them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper

from streamrelabel.draws import Array
from streamrelabel.sinks.plotting.palette import INK, MUTED
from streamrelabel.sinks.plotting.summaries import Limits, plottable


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
