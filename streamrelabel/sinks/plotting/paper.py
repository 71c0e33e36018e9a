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
from rich.cells import cell_len

from streamrelabel.draws import Array
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import DOUBTFUL, is_relabelled, most_components, rhat
from streamrelabel.sinks.plotting.fit import Fit
from streamrelabel.sinks.plotting.observations import draw_data, draw_memberships
from streamrelabel.sinks.plotting.panels import Panel
from streamrelabel.sinks.plotting.styling import Lettering, legible, shade
from streamrelabel.sinks.plotting.summaries import LEAST_DRAWS, bulk, densities, finite, plottable

_WIDTH, _ROW_HEIGHT, _MARGINS = 7.2, 1.45, 0.85  # inches: the text width of a two-column journal
_NARROW, _FIT_HEIGHT, _LEGEND_LINE = 3.7, 2.1, 0.16
_NAME_SIZE = 20, 4  # characters a line and lines, beside a row
_CHAIN_LETTERS, _LEAST_LETTERS = 36, 7  # under one trace plot, and of a name that is cut
_LEGEND_LETTERS, _LETTERS_AN_INCH = 36, 15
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


def draw(
    figure: Figure, panels: list[Panel], report: Report, fit: Fit | None = None, *, narrow: bool = False
) -> None:
    """Fill an empty figure. Dots are rasterised in a vector format, and all else stays as vectors.

    A `narrow` figure is for a phone. It has no densities, and stacks the pictures of the observations.
    """
    k, pictures = most_components(report), 1 + (fit.data is not None) if fit else 0
    titles = ["As sampled", *["Relabelled"] * is_relabelled(report), *["Density"] * (not narrow)]
    heights = [_ROW_HEIGHT * len(panels), *[_FIT_HEIGHT * (pictures if narrow else 1)] * bool(fit)]
    figure.set_size_inches(_NARROW if narrow else _WIDTH, _MARGINS + sum(heights))
    figure.set_layout_engine("constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0] if fit else [figure]
    ratios = [1 if title == "Density" else 3 for title in titles]
    grid = parts[0].subplots(len(panels), len(titles), sharey="row", width_ratios=ratios, squeeze=False)
    if fit:
        shape = (pictures, 1) if narrow else (1, pictures)
        _observations(parts[1].subplots(*shape, squeeze=False).ravel(), fit, k)
    lettering = Lettering(
        printable(name) for panel in panels for name in (panel.name, *panel.called, *panel.raw)
    )
    names = lettering.written((panel.name for panel in panels), *_NAME_SIZE)
    for panel, name, row in zip(panels, names, grid, strict=True):
        _row(dict(zip(titles, row, strict=True)), panel, k)
        row[0].set_ylabel(name, fontsize=_SMALL if "\n" in name else _LARGE, **lettering.font)
        for axes in row[: None if narrow else -1]:
            _name_chains(axes, list(panel.raw), lettering, narrow)
    for axes, title in zip(grid[0], titles, strict=True):
        # A narrow figure has no room for the title beside R-hat.
        axes.set_title(title + "\n" * narrow, loc="left", fontsize=_LARGE, fontweight="bold")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_SMALL)
        axes.tick_params(axis="x", length=0, labelbottom=axes in grid[-1])
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 10))
        axes.yaxis.get_offset_text().set_fontsize(_SMALL)
    _legend(figure, max(panels, key=lambda panel: len(panel.components)), k, lettering)
    if report["verdict"] in DOUBTFUL:
        warning = f"The verdict on these draws is {report['verdict']}"
        figure.suptitle(warning, fontsize=_LARGE, color=legible("#a84300"))


def _row(row: Mapping[str, Axes], panel: Panel, k: int) -> None:
    colours = [shade(component, k) for component in panel.components]
    _traces(row["As sampled"], panel.raw, colours, panel.rhat_raw)
    if "Relabelled" in row:
        _traces(row["Relabelled"], panel.relabelled, colours, panel.rhat)
    if "Density" in row:
        _densities(row["Density"], panel.relabelled, colours)
    chains = [*panel.raw.values(), *panel.relabelled.values()]
    low, high = bulk([column for chain in chains for column in chain.T])
    margin = (high - low) / 12 or 0.5
    row["As sampled"].set_ylim(low - margin, high + margin)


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
    if worst_rhat is not None:
        axes.set_title(rf"$\hat{{R}}$ = {rhat(worst_rhat)}", loc="right", fontsize=_SMALL, pad=3)


def _name_chains(axes: Axes, chains: list[str], lettering: Lettering, narrow: bool) -> None:
    """Name each chain under its part of the axis, if there is room to tell them apart."""
    room = (_CHAIN_LETTERS // 2 if narrow else _CHAIN_LETTERS) // max(len(chains), 1)
    longest = max(map(len, chains), default=0)
    if len(chains) > _NAMED_CHAINS or room < min(longest, _LEAST_LETTERS):
        axes.set_xticks([len(chains) / 2], [f"{len(chains)} chains, end to end"])
        return
    start = "chain " * (longest + len("chain ") <= room)
    names = [start + name for name in lettering.written(map(printable, chains), room)]
    axes.set_xticks(np.arange(len(chains)) + 0.5, names, **lettering.font)


def _densities(axes: Axes, chains: Mapping[str, Array], colours: list[str]) -> None:
    """Each component's density is scaled to its own peak, so that a narrow one does not flatten the rest."""
    for scalar, colour in enumerate(colours):
        pooled = finite(np.concatenate([[], *(chain[:, scalar] for chain in chains.values())]))
        if len(pooled) >= LEAST_DRAWS:
            grid, (height,) = densities([pooled])
            axes.fill_betweenx(grid, height / height.max(), color=colour, alpha=0.25, linewidth=0)
            axes.plot(height / height.max(), grid, color=colour, linewidth=1)
    axes.set(xlim=(0, 1.05), xticks=[])
    axes.spines["bottom"].set_visible(False)


def _legend(figure: Figure, panel: Panel, k: int, lettering: Lettering) -> None:
    if 1 < len(components := panel.components) <= _NAMED_COMPONENTS:
        dots = [Line2D([], [], marker="o", linestyle="", color=shade(each, k)) for each in components]
        start = "component " * (k <= 6 and max(map(len, panel.called)) <= _LEAST_LETTERS)
        names = [start + name for name in lettering.written(panel.called, _LEGEND_LETTERS)]
        across = int(figure.get_figwidth() * _LETTERS_AN_INCH / (max(map(cell_len, names)) + 5)) or 1
        settings = {"frameon": False, "fontsize": _SMALL, "handletextpad": 0, "columnspacing": 1}
        legend = figure.legend(
            dots, names, loc="outside lower center", ncols=across, markerscale=0.8, **settings
        )
        figure.set_figheight(figure.get_figheight() + _LEGEND_LINE * ((len(names) - 1) // across))
        for text in legend.get_texts():
            text.set(**lettering.font)
