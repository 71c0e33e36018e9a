"""The look that all plots share. No sampler's name goes into a title or an axis, where Bokeh reads markup."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, NumeralTickFormatter
from bokeh.plotting import figure

from streamrelabel.draws import Array
from streamrelabel.sinks.dashboard.palette import FAINT, MUTED

_TEXT = {"font": "system-ui, sans-serif", "font_size": "11px", "font_style": "normal", "color": MUTED}


class Curve(NamedTuple):
    x: Array
    y: Array
    colour: str
    dash: list[int]
    label: str


def new_plot(name: str, x_label: str | None = None, *, counts: bool = False, **settings: Any) -> Any:
    """Return a plot that fills the page's box of this name. With `counts`, x is a number of draws."""
    plot: Any = figure(
        name=name,
        sizing_mode="stretch_both",
        tools="box_zoom,reset,save",
        toolbar_location="above",
        toolbar_inner=True,
        outline_line_color=None,
        x_axis_label=x_label,
        min_border_right=14,
        **settings,
    )
    plot.toolbar.update(logo=None, autohide=True, active_drag=None)  # so that a finger scrolls the page
    plot.grid.grid_line_color = FAINT
    for axis in plot.axis:
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        for part in ("major_label", "axis_label"):
            axis.update(**{f"{part}_text_{key}": value for key, value in _TEXT.items()})
    plot.xaxis.ticker.desired_num_ticks = 4
    if counts:
        plot.xaxis.formatter = NumeralTickFormatter(format="0,0")
    return plot


class Curves:
    """Any number of lines in a plot, each of which gives its label when pointed at."""

    def __init__(self, plot: Any, **style: Any) -> None:
        self._source = ColumnDataSource({name: [] for name in Curve._fields})
        lines = plot.multi_line("x", "y", color="colour", line_dash="dash", source=self._source, **style)
        plot.add_tools(HoverTool(renderers=[lines], tooltips=[("", "@label")], visible=False))

    def show(self, curves: Iterable[Curve]) -> None:
        drawn = [curve._replace(x=plottable(curve.x), y=plottable(curve.y)) for curve in curves]
        self._source.data = {name: [getattr(curve, name) for curve in drawn] for name in Curve._fields}


def plottable(values: Array) -> Array:
    """Turn into gaps the values that no axis could span."""
    return np.where(np.abs(values) < 1e150, values, np.nan)
