"""A ridge for each component, with a line for each chain: chains that agree lie on top of each other."""

import itertools
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker
from scipy.ndimage import gaussian_filter1d

from streamrelabel.draws import Array
from streamrelabel.sinks.dashboard.glyphs import AxisLimits, Curves, Marks, bulk, finite
from streamrelabel.sinks.dashboard.palette import dash
from streamrelabel.sinks.dashboard.plots import new_plot
from streamrelabel.sinks.dashboard.selection import Selection

_BINS = 160
_LEAST_DRAWS = 5
_HEIGHT = 0.9


class Densities:
    def __init__(self) -> None:
        self.plots = [plot := new_plot("densities", y_axis_label="component")]
        self._axis = plot.yaxis[0]
        self._axis.ticker = plot.ygrid.ticker = self._rows = FixedTicker(ticks=[])
        self._fills = ColumnDataSource({"x": [], "y": [], "colour": []})
        plot.patches("x", "y", fill_color="colour", fill_alpha=0.14, line_color=None, source=self._fills)
        self._curves, self._limits = Curves(plot, line_width=1.3), AxisLimits(plot)

    def show(self, selection: Selection) -> None:
        usable = [
            (line, sample)
            for line in selection.lines(selection.variable)
            if len(sample := finite(line.relabelled)) >= _LEAST_DRAWS
        ]
        curves: list[Marks] = []
        fills: dict[str, Any] = {"x": [], "y": [], "colour": []}
        labels: dict[int, str] = {}
        for base, (scalar, pairs) in enumerate(itertools.groupby(usable, lambda pair: pair[0].scalar)):
            lines, samples = zip(*pairs, strict=True)
            grid, heights = densities(list(samples))
            heights = base + _HEIGHT * heights / heights.max()
            labels[base] = "" if scalar.component is None else str(scalar.component)
            for line, height in zip(lines, heights, strict=True):
                curves.append(Marks(grid, height, line.colour, line.label, dash(line.chain.place)))
            fills["x"].append(np.r_[grid[0], grid, grid[-1]])
            fills["y"].append(np.r_[base, heights.mean(axis=0), base])
            fills["colour"].append(lines[0].colour)
        self._rows.ticks = list(labels)
        self._axis.update(major_label_overrides=labels, visible=any(labels.values()))
        self._fills.data = fills
        self._curves.show(curves)
        self._limits.show(bulk([sample for _, sample in usable]), (0, len(labels) or 1))


def densities(samples: list[Array]) -> tuple[Array, Array]:
    """Return a grid over the bulk of the samples, and each one's kernel density on it: (samples, grid)."""
    low, high = bulk(samples)
    margin = max((high - low) / 20, 1e-9 * abs(high), 1e-100)
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    width, heights = edges[1] - edges[0], []
    for sample in samples:
        spread = min(sample.std(), np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.34)
        bandwidth = 0.9 * spread * len(sample) ** -0.2  # Silverman's rule
        counts = np.histogram(sample, edges)[0] / (len(sample) * width)
        heights.append(gaussian_filter1d(counts, max(bandwidth / width, 0.5), mode="constant"))
    return edges[:-1] + width / 2, np.array(heights)
