"""How the chains move: the autocorrelation of the chosen variable, and how often the labels switch."""

import itertools

import numpy as np
from bokeh.models import NumeralTickFormatter

from streamrelabel.draws import Array
from streamrelabel.sinks.dashboard.glyphs import AxisLimits, Curves, Marks
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.dashboard.selection import Selection
from streamrelabel.sinks.plotting.palette import INK, MUTED, dash
from streamrelabel.sinks.plotting.summaries import extent

_LAGS = 40
_WINDOWS = 25
_LEAST_WINDOW = 20  # draws


class Autocorrelation:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("autocorrelation", "lag")]
        plot.x_range.range_padding = 0.02
        self._curves, self._limits = Curves(plot, line_width=1.8), AxisLimits(plot)

    def show(self, selection: Selection) -> None:
        curves = []
        for scalar, group in itertools.groupby(selection.lines(selection.variable), lambda line: line.scalar):
            lines = list(group)
            if long_enough := [line.recent for line in lines if len(line.recent) > _LAGS]:
                is_grouped = selection.variable in selection.letters
                look = (
                    (lines[0].colour, f"component {scalar.called}") if is_grouped else (MUTED, "all chains")
                )
                curves.append(Marks(np.arange(_LAGS + 1), autocorrelation(long_enough), *look))
        self._curves.show(curves)
        self._limits.show((0, _LAGS), extent([np.arange(2), *(curve.y for curve in curves)]))


class SwitchRate:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("switching", "draw", counts=True)]
        plot.yaxis.formatter = NumeralTickFormatter(format="0%")
        self._curves, self._limits = Curves(plot, line_width=1.3, line_alpha=0.8), AxisLimits(plot)

    def show(self, selection: Selection) -> None:
        curves = []
        for label, place, trace, _ in selection.chains:
            step = max(len(trace.draw) // _WINDOWS, -(-_LEAST_WINDOW // selection.stride))
            rate = np.diff(trace.switches[::step]) / np.diff(trace.position[::step])
            curves.append(Marks(trace.draw[step::step], rate, INK, label, dash(place)))
        self._curves.show(curves)
        self._limits.show(extent([chain.trace.draw for chain in selection.chains]), (0, 1))


def autocorrelation(chains: list[Array]) -> Array:
    """Return the autocorrelation within chains at lags from 0, pooled over them. A constant's is NaN."""
    with np.errstate(all="ignore"):
        centred = [chain - chain.mean() for chain in chains]
        products = np.array(
            [sum(each[lag:] @ each[: len(each) - lag] for each in centred) for lag in range(_LAGS + 1)]
        )
        return np.asarray(products / products[0])
