"""Raw and relabelled traces, side by side on the same axes."""

from streamrelabel.sinks.dashboard.plots import Curve, Curves, new_plot
from streamrelabel.sinks.dashboard.selection import Selection

_POINTS = 8000


class Traces:
    def __init__(self) -> None:
        raw = new_plot("raw", "draw", counts=True)
        raw.x_range.range_padding = 0.01
        relabelled = new_plot("relabelled", "draw", counts=True, x_range=raw.x_range, y_range=raw.y_range)
        self.plots = [raw, relabelled]
        self._raw, self._relabelled = (Curves(plot, line_width=1, line_alpha=0.6) for plot in self.plots)

    @staticmethod
    def step(selection: Selection) -> int:
        return selection.step(selection.count(selection.variable), _POINTS)

    def show(self, selection: Selection) -> None:
        lines, step = list(selection.lines(selection.variable)), self.step(selection)
        for curves, form in ((self._raw, "raw"), (self._relabelled, "relabelled")):
            curves.show(
                Curve(
                    line.chain.series.index[::step], getattr(line, form)[::step], line.colour, [], line.label
                )
                for line in lines
            )
