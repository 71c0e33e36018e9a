"""A ridge for each component, with a line for each chain: chains that agree lie on top of each other."""

import itertools

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker
from scipy.ndimage import gaussian_filter1d

from streamrelabel.draws import Array
from streamrelabel.sinks.dashboard.plots import Curve, Curves, new_plot, plottable
from streamrelabel.sinks.dashboard.selection import Selection

_BINS = 128
_LEAST_DRAWS = 5
_HEIGHT = 0.9


class Densities:
    def __init__(self) -> None:
        plot = new_plot("densities", y_axis_label="component")
        self.plots = [plot]
        self._axis = plot.yaxis[0]
        self._axis.ticker = plot.ygrid.ticker = self._rows = FixedTicker(ticks=[])
        self._fills = ColumnDataSource({"x": [], "y": [], "colour": []})
        plot.patches("x", "y", fill_color="colour", fill_alpha=0.14, line_color=None, source=self._fills)
        self._curves = Curves(plot, line_width=1.3)

    def show(self, selection: Selection) -> None:
        curves: list[Curve] = []
        fills: dict[str, list[Array | str]] = {"x": [], "y": [], "colour": []}
        labels: dict[float | str, str] = {}
        for strand, group in itertools.groupby(selection.lines(selection.variable), lambda line: line.strand):
            samples = [
                (line, each[~np.isnan(each)]) for line in group for each in [plottable(line.relabelled)]
            ]
            if not (samples := [(line, each) for line, each in samples if len(each) >= _LEAST_DRAWS]):
                continue
            grid, heights = densities([each for _, each in samples])
            base = len(labels)
            heights = base + _HEIGHT * heights / heights.max()
            labels[base] = "" if strand.component is None else str(strand.component)
            for (line, _), height in zip(samples, heights, strict=True):
                curves.append(Curve(grid, height, line.colour, line.chain.dash, line.label))
            fills["x"].append(np.r_[grid[0], grid, grid[-1]])
            fills["y"].append(np.r_[base, heights.mean(axis=0), base])
            fills["colour"].append(curves[-1].colour)
        self._rows.ticks = list(range(len(labels)))
        self._axis.update(major_label_overrides=labels, visible=any(labels.values()))
        self._fills.data = dict(fills)
        self._curves.show(curves)


def densities(samples: list[Array]) -> tuple[Array, Array]:
    """Return a grid over all but the far tails, and each sample's kernel density on it: (samples, grid)."""
    low, high = min(np.quantile(s, 0.005) for s in samples), max(np.quantile(s, 0.995) for s in samples)
    margin = max((high - low) / 20, 1e-9 * abs(high)) or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    width, heights = edges[1] - edges[0], []
    for sample in samples:
        spread = min(sample.std(), np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.34)
        bandwidth = 0.9 * spread * len(sample) ** -0.2  # Silverman's rule
        counts = np.histogram(sample, edges)[0] / (len(sample) * width)
        heights.append(gaussian_filter1d(counts, max(bandwidth / width, 0.5), mode="constant"))
    return edges[:-1] + width / 2, np.array(heights)
