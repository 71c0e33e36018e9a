"""One chosen value against another, coloured by component."""

import numpy as np
from bokeh.models import ColumnDataSource, LinearColorMapper

from streamrelabel.sinks.dashboard import palette
from streamrelabel.sinks.dashboard.plots import new_plot, plottable
from streamrelabel.sinks.dashboard.selection import Selection

_POINTS = 4000


class Scatter:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("scatter")]
        self._source = ColumnDataSource({"x": [], "y": [], "colour": []})
        self._colours = LinearColorMapper(palette=[palette.MUTED], low=0, high=1)
        colour = {"field": "colour", "transform": self._colours}
        plot.scatter(
            "x", "y", size=4, fill_color=colour, fill_alpha=0.45, line_color=None, source=self._source
        )

    def show(self, selection: Selection) -> None:
        across, up = selection.count(selection.x), selection.count(selection.y)
        step = selection.step(max(across, up), _POINTS)
        colours: dict[str, int] = {}
        points = [np.empty((3, 0))]
        for chain in selection.chains if across and up else []:
            xs, ys = (list(selection.lines(name, [chain])) for name in (selection.x, selection.y))
            # A single value goes with each component of the other in turn.
            for x, y in zip(xs * up if across == 1 else xs, ys * across if up == 1 else ys, strict=True):
                colour = y.colour if up > across or x.strand.component is None else x.colour
                code = np.full(len(x.relabelled), colours.setdefault(colour, len(colours)) + 0.5)
                points.append(np.stack([x.relabelled, y.relabelled, code])[:, ::step])
        self._colours.update(palette=list(colours) or [palette.MUTED], high=len(colours) or 1)
        self._source.data = dict(zip(("x", "y", "colour"), plottable(np.hstack(points)), strict=True))
