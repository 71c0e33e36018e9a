"""A ridge for each component, with a line for each chain: chains that agree lie on top of each other."""

import itertools
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, PlainText

from streamrelabel.sinks.dashboard.glyphs import AxisLimits, Curves, Marks
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.dashboard.selection import Selection
from streamrelabel.sinks.names import shortened
from streamrelabel.sinks.plotting.palette import MUTED, dash
from streamrelabel.sinks.plotting.summaries import LEAST_DRAWS, bulk, densities, finite

_HEIGHT = 0.9
_LONGEST_LABEL = 17


class Densities:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("densities", y_axis_label="component")]
        self._axis, self._labels = plot.yaxis[0], list[str]()
        self._axis.visible = False
        self._axis.ticker = plot.ygrid.ticker = self._rows = FixedTicker(ticks=[])
        self._fills = ColumnDataSource({"x": [], "y": [], "colour": []})
        plot.patches("x", "y", fill_color="colour", fill_alpha=0.14, line_color=None, source=self._fills)
        self._curves, self._limits = Curves(plot, line_width=1.3), AxisLimits(plot)

    def show(self, selection: Selection) -> None:
        usable = [
            (line, sample)
            for line in selection.lines(selection.variable)
            if len(sample := finite(line.relabelled)) >= LEAST_DRAWS
        ]
        curves: list[Marks] = []
        fills: dict[str, Any] = {"x": [], "y": [], "colour": []}
        labels = []
        for base, (scalar, pairs) in enumerate(itertools.groupby(usable, lambda pair: pair[0].scalar)):
            lines, samples = zip(*pairs, strict=True)
            grid, heights = densities(list(samples))
            heights = base + _HEIGHT * heights / heights.max()
            labels.append(scalar.called)
            for line, height in zip(lines, heights, strict=True):
                curves.append(Marks(grid, height, line.colour, line.label, dash(line.chain.place)))
            fills["x"].append(np.r_[grid[0], grid, grid[-1]])
            fills["y"].append(np.r_[base, heights.mean(axis=0), base])
            fills["colour"].append(lines[0].colour if selection.variable in selection.letters else MUTED)
        if labels != self._labels:
            self._labels, self._rows.ticks = labels, list(range(len(labels)))
            texts = (PlainText(text=each) for each in shortened(labels, _LONGEST_LABEL))
            self._axis.update(major_label_overrides=dict(enumerate(texts)), visible=any(labels))
        self._fills.data = fills
        self._curves.show(curves)
        self._limits.show(bulk([sample for _, sample in usable]), (0, len(labels) or 1))
