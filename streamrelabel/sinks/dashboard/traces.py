"""Raw and relabelled traces, side by side on the same axes."""

import numpy as np

from streamrelabel.sinks.dashboard.glyphs import AxisLimits, Curves, Dots, Marks
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.dashboard.selection import Selection
from streamrelabel.sinks.plotting.summaries import bulk, extent

_DOTS = 10_000
_LINE_POINTS = 3000


class Traces:
    """One value is drawn as lines. Several are drawn as dots, since their lines would cover each other."""

    def __init__(self) -> None:
        raw = new_plot("raw", "draw", counts=True)
        raw.x_range.range_padding = 0.01
        relabelled = new_plot("relabelled", "draw", counts=True, x_range=raw.x_range, y_range=raw.y_range)
        self.plots = [raw, relabelled]
        #: One draw in this many is shown.
        self.thinning = 1
        #: The share of the shown draws that lie beyond the axis.
        self.beyond = 0.0
        self._sides = [(Dots(plot), Curves(plot, line_width=1, line_alpha=0.7)) for plot in self.plots]
        self._limits = AxisLimits(raw)

    def show(self, selection: Selection) -> None:
        lines, scalars = list(selection.lines(selection.variable)), selection.count(selection.variable)
        step = selection.step(scalars, _DOTS if scalars > 1 else _LINE_POINTS)
        shown = []
        for (dots, curves), form in zip(self._sides, ("raw", "relabelled"), strict=True):
            marks = []
            for line in lines:
                rows = slice(line.chain.place % step, None, step)  # staggered, or chains would form columns
                marks.append(
                    Marks(line.chain.trace.draw[rows], getattr(line, form)[rows], line.colour, line.label)
                )
            dots.show(marks if scalars > 1 else [])
            curves.show([] if scalars > 1 else marks)
            shown += [each.y for each in marks]
        low, high = limits = bulk(shown)
        self._limits.show(extent([chain.trace.draw for chain in selection.chains]), limits)
        outside = sum(np.count_nonzero((each < low) | (each > high)) for each in shown)
        self.thinning, self.beyond = selection.stride * step, outside / max(1, sum(map(len, shown)))
