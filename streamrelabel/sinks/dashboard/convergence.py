"""The worst R-hat and the least ESS over the run, from the history that every report carries."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, NumeralTickFormatter

from streamrelabel.report import HistoryPoint, Report
from streamrelabel.sinks.dashboard.glyphs import AxisLimits
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.figures import figure
from streamrelabel.sinks.plotting.palette import INK, MUTED
from streamrelabel.sinks.plotting.summaries import extent, plottable

_LEAST_EXCESS = 5e-4
_LEAST_SPAN = (1e-3, 1e-1)
_PALE = "#a3acb9"


class Convergence:
    """R-hat is drawn as its excess over 1 on a log scale, where 1.01 and 2 can both be read."""

    def __init__(self) -> None:
        self._source = ColumnDataSource(_columns([]))
        self._thresholds = ColumnDataSource({"draws": [0, 1], "excess": [0.01] * 2, "ess": [400] * 2})
        rhat = new_plot("rhat", "draws after warm-up", counts=True, y_axis_type="log")
        ticks = [10.0**power for power in range(-3, 7)]
        rhat.yaxis.ticker = rhat.ygrid.ticker = FixedTicker(ticks=ticks)
        rhat.yaxis.major_label_overrides = {tick: f"{1 + tick:,.7g}" for tick in ticks}
        ess = new_plot("ess", "draws after warm-up", counts=True)
        ess.y_range.start, ess.yaxis.formatter = 0, NumeralTickFormatter(format="0,0")
        self.plots = [rhat, ess]
        self._limits = AxisLimits(rhat)
        self._limits.show((0, 1), _LEAST_SPAN)
        tips = [("relabelled", "@max_rhat{0.000}"), ("raw", "@max_rhat_raw{0.000}")]
        self._draw(rhat, "excess", "excess_raw", "excess", tips)
        tips = [("bulk", "@min_ess_bulk{0,0}"), ("tail", "@min_ess_tail{0,0}")]
        self._draw(ess, "min_ess_bulk", "min_ess_tail", "ess", tips)

    def show(self, report: Report) -> None:
        history, criteria = report["history"], report["criteria"]
        self._source.data = columns = _columns(history)
        draws, threshold = (
            (0, history[-1]["draws"] if history else 10),
            max(criteria["max_rhat"] - 1, _LEAST_EXCESS),
        )
        self._thresholds.data = {
            "draws": [*draws],
            "excess": [threshold] * 2,
            "ess": [criteria["min_ess"]] * 2,
        }
        self._limits.show(
            draws, extent([columns["excess"], columns["excess_raw"], np.r_[threshold, _LEAST_SPAN]])
        )

    def _draw(self, plot: Any, first: str, second: str, threshold: str, tips: list[tuple[str, str]]) -> None:
        plot.line("draws", threshold, source=self._thresholds, color=MUTED, line_dash="dashed")
        for column, colour in ((second, _PALE), (first, INK)):
            line = plot.line("draws", column, source=self._source, color=colour, line_width=2)
            # A run that arrived all at once has a single point, which a line would not show.
            plot.scatter("draws", column, source=self._source, color=colour, size="size", line_color=None)
        tips = [("draws", "@draws{0,0}"), *tips]
        plot.add_tools(HoverTool(renderers=[line], tooltips=tips, mode="vline", visible=False))


def _columns(history: list[HistoryPoint]) -> dict[str, Any]:
    names = ("draws", "max_rhat", "max_rhat_raw", "min_ess_bulk", "min_ess_tail")
    columns = {name: plottable(np.array([figure(point, name) for point in history], float)) for name in names}
    return columns | {
        "excess": np.maximum(columns["max_rhat"] - 1, _LEAST_EXCESS),
        "excess_raw": np.maximum(columns["max_rhat_raw"] - 1, _LEAST_EXCESS),
        "size": np.where(np.arange(len(history)) == len(history) - 1, 7.0, 0.0),
    }
