"""Memberships as stacked bars, one bar an observation. Importing this module needs Matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from streamrelabel.draws import Array
from streamrelabel.sinks.plotting.styling import shade

_MOST_BARS = 2000
_WIDTH, _ROW_HEIGHT, _MARGINS = 7.2, 0.62, 0.75  # inches
_SMALL = 7.5  # points
_NAMED_COMPONENTS = 12


def by_membership(memberships: Array) -> Array:
    """Order the observations by their likeliest component, and within it from the surest."""
    return np.lexsort((-memberships.max(axis=1), memberships.argmax(axis=1)))


def stacked_bars(axes: Axes, memberships: Array, k: int) -> None:
    """Draw memberships (observations, K). Of more than can be seen, neighbours share a bar."""
    count = len(memberships)
    edges = np.unique(np.linspace(0, count, min(count, _MOST_BARS) + 1).astype(int))
    bars = np.add.reduceat(np.abs(np.nan_to_num(memberships)), edges[:-1])
    tops = bars.cumsum(axis=1) / np.maximum(bars.sum(axis=1, keepdims=True), 1e-300)
    for component in reversed(range(tops.shape[1])):
        axes.stairs(tops[:, component], edges, fill=True, color=shade(component, k), linewidth=0)
    axes.set(xlim=(0, count), ylim=(0, 1))


def draw_modes(figure: Figure, titles: Sequence[str], means: Sequence[Array]) -> None:
    """Fill an empty figure with a row of bars for each mode, in the observations' own order."""
    figure.set_size_inches(_WIDTH, _MARGINS + _ROW_HEIGHT * len(means))
    figure.set_layout_engine("constrained")
    k = max(mean.shape[1] for mean in means)
    rows = figure.subplots(len(means), sharex=True, squeeze=False)[:, 0]
    for axes, title, mean in zip(rows, titles, means, strict=True):
        stacked_bars(axes, mean, k)
        axes.set_ylabel(title, rotation=0, ha="right", va="center", fontsize=_SMALL)
        axes.set_yticks([])
        axes.tick_params(labelsize=_SMALL)
    rows[-1].set_xlabel("observation", fontsize=_SMALL)
    if k <= _NAMED_COMPONENTS:
        patches = [Patch(color=shade(each, k), label=str(each + 1)) for each in range(k)]
        settings = {"frameon": False, "fontsize": _SMALL, "handlelength": 1, "columnspacing": 1}
        figure.legend(handles=patches, loc="outside lower center", ncols=k, **settings)
