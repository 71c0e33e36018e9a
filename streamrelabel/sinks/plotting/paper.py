"""The Matplotlib figure: a row for each quantity, with its raw trace, relabelled trace and densities.

Chains lie end to end along the x axis, so that labels that differ between chains show as plainly as
labels that switch within one. Importing this module needs Matplotlib.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from streamrelabel.draws import Array
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import DOUBTFUL, most_components, rhat
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.observations import draw_data, draw_memberships
from streamrelabel.sinks.plotting.palette import INK, colour
from streamrelabel.sinks.plotting.panels import Panel
from streamrelabel.sinks.plotting.summaries import LEAST_DRAWS, bulk, densities, finite, plottable

_WIDTH, _ROW_HEIGHT, _MARGINS = 7.2, 1.45, 0.85  # inches: the text width of a two-column journal
_FIT_HEIGHT = 2.1
_DOTS = 12_000  # in one trace plot
_NAMED_CHAINS = 8
_NAMED_COMPONENTS = 12
_LARGE, _SMALL = 9, 7.5  # points


class PyplotFigure(Figure):
    """A notebook shows this once, where it would show a returned figure again at the end of the cell."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        from matplotlib import pyplot

        pyplot.close(self)
        return {}


def draw(figure: Figure, panels: list[Panel], report: Report, fit: Fit | None = None) -> None:
    """Fill an empty figure. Dots are rasterised in a vector format, and all else stays as vectors."""
    heights = [_ROW_HEIGHT * len(panels), *[_FIT_HEIGHT] * bool(fit)]
    figure.set_size_inches(_WIDTH, _MARGINS + sum(heights))
    figure.set_layout_engine("constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0] if fit else [figure]
    grid = parts[0].subplots(len(panels), 3, sharey="row", width_ratios=[3, 3, 1], squeeze=False)
    if fit:
        _observations(
            parts[1].subplots(1, 1 + (fit.data is not None), squeeze=False)[0], fit, most_components(report)
        )
    for panel, (before, after, density) in zip(panels, grid, strict=True):
        colours = [colour(component, most_components(report)) for component in panel.components]
        _traces(before, panel.raw, colours, panel.rhat_raw)
        _traces(after, panel.relabelled, colours, panel.rhat)
        _densities(density, panel.relabelled, colours)
        before.set_ylabel(panel.name, fontsize=_LARGE, parse_math=False)
        chains = [*panel.raw.values(), *panel.relabelled.values()]
        low, high = bulk([column for chain in chains for column in chain.T])
        margin = (high - low) / 12 or 0.5
        before.set_ylim(low - margin, high + margin)
    for axes, title in zip(grid[0], ("As sampled", "Relabelled", "Density"), strict=True):
        axes.set_title(title, loc="left", fontsize=_LARGE, fontweight="bold")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_SMALL)
        axes.tick_params(axis="x", length=0, labelbottom=axes in grid[-1])
    _legend(figure, max(panels, key=lambda panel: len(panel.components)), most_components(report))
    if report["verdict"] in DOUBTFUL:
        figure.suptitle(
            f"The verdict on these draws is {report['verdict']}", fontsize=_LARGE, color="#a84300"
        )


def _observations(row: Array, fit: Fit, k: int) -> None:
    titles = [draw_data(row[0], fit, k)] if fit.data is not None else []
    row[-1].set_xlabel(draw_memberships(row[-1], fit, k), fontsize=_SMALL)
    for axes, title in zip(row, [*titles, "Memberships"], strict=True):
        axes.set_title(title, loc="left", fontsize=_LARGE, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_SMALL)


def _traces(axes: Axes, chains: Mapping[str, Array], colours: list[str], worst_rhat: float | None) -> None:
    """Each chain takes one unit of the x axis. Dots are shuffled, or the last colour would cover the rest."""
    step = max(1, -(-sum(chain.size for chain in chains.values()) // _DOTS))
    longest = max(map(len, chains.values()), default=1)
    parts: list[Any] = [np.empty((3, 0))]
    for place, chain in enumerate(chains.values()):
        row, scalar = np.indices(chain.shape)[:, ::step].reshape(2, -1)
        parts.append([place + 0.03 + 0.94 * row / longest, plottable(chain[row, scalar]), scalar])
    x, y, scalar = np.random.default_rng(0).permutation(np.hstack(parts), axis=1)
    dots = to_rgba_array(colours, alpha=0.7)[scalar.astype(int)]
    axes.scatter(x, y, s=1.6 if len(x) > 1500 else 5, c=dots, linewidths=0, rasterized=True)
    axes.set_xlim(0, max(len(chains), 1))
    if len(chains) <= _NAMED_CHAINS:
        names = [f"{'chain ' * (len(chains) <= 4)}{printable(name):.8}" for name in chains]
        axes.set_xticks(np.arange(len(chains)) + 0.5, names, parse_math=False)
    else:
        axes.set_xticks([len(chains) / 2], [f"{len(chains)} chains, end to end"])
    if worst_rhat is not None:
        axes.set_title(rf"$\hat{{R}}$ = {rhat(worst_rhat)}", loc="right", fontsize=_SMALL, color=INK, pad=3)


def _densities(axes: Axes, chains: Mapping[str, Array], colours: list[str]) -> None:
    """Each component's density is scaled to its own peak, so that a narrow one does not flatten the rest."""
    for scalar, shade in enumerate(colours):
        pooled = finite(np.concatenate([[], *(chain[:, scalar] for chain in chains.values())]))
        if len(pooled) >= LEAST_DRAWS:
            grid, (height,) = densities([pooled])
            axes.fill_betweenx(grid, height / height.max(), color=shade, alpha=0.25, linewidth=0)
            axes.plot(height / height.max(), grid, color=shade, linewidth=1)
    axes.set(xlim=(0, 1.05), xticks=[])
    axes.spines["bottom"].set_visible(False)


def _legend(figure: Figure, panel: Panel, k: int) -> None:
    if 1 < len(components := panel.components) <= _NAMED_COMPONENTS:
        dots = [Line2D([], [], marker="o", linestyle="", color=colour(each, k)) for each in components]
        names = [f"{'component ' * (k <= 6)}{each:.20}" for each in panel.called]
        settings = {"frameon": False, "fontsize": _SMALL, "handletextpad": 0, "columnspacing": 1}
        legend = figure.legend(dots, names, loc="outside lower center", ncols=k, markerscale=0.8, **settings)
        for text in legend.get_texts():
            text.set_parse_math(False)
