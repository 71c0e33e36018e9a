"""The look that all plots share. No sampler's name goes into a title or an axis, where Bokeh reads markup."""

from typing import Any

from bokeh.models import NoOverlap, NumeralTickFormatter
from bokeh.plotting import figure

from streamrelabel.sinks.plotting.palette import FAINT, MUTED

_TEXT = {"font": "system-ui, sans-serif", "font_size": "11px", "font_style": "normal", "color": MUTED}


def new_plot(name: str, x_label: str | None = None, *, counts: bool = False, **settings: Any) -> Any:
    """Return a plot that fills the page's box of this name. With `counts`, x is a number of draws."""
    plot: Any = figure(
        name=name,
        sizing_mode="stretch_both",
        tools="box_zoom,zoom_out,reset,save",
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
        axis.major_label_policy = NoOverlap()
        for part in ("major_label", "axis_label"):
            axis.update(**{f"{part}_text_{key}": value for key, value in _TEXT.items()})
    plot.xaxis.ticker.desired_num_ticks = 4
    if counts:
        plot.xaxis.formatter = NumeralTickFormatter(format="0,0")
    return plot
