"""Pictures of a comparison. This is the one module here that needs Matplotlib and Pillow."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from .comparison import Comparison
from .datasets import IMAGE_SHAPE
from .examples import ImageExample
from .measures import log_component_densities
from .sampler import Array, Values

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")


def save_plot(comparison: Comparison, path: Path) -> None:
    draw = _image_slices if isinstance(comparison.example, ImageExample) else _densities
    full_colour = BytesIO()
    draw(comparison).savefig(full_colour, format="png", dpi=100)
    # A palette makes the file a third of the size.
    Image.open(full_colour).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def _densities(comparison: Comparison) -> Figure:
    """Plot for each method the data, the reference density, and the mixture at the posterior means."""
    figure, panels = _panels(len(comparison.outcomes), columns=2, size=(5, 1.6))
    x, reference = comparison.example.dataset.x, comparison.reference
    grid = np.linspace(x.min() - 4, x.max() + 4, 1500)
    bins = range(int(x.min()) - 1, int(x.max()) + 2)
    reference_density = _components(grid, reference).sum(axis=1)
    reference_name = "true density" if "z" in reference else "best draw"
    for axes, (method, outcome) in zip(panels, comparison.outcomes.items(), strict=True):
        components = _components(grid, outcome.estimates)
        axes.hist(x, bins, density=True, color="0.87", label="data")
        for component, colour in zip(components.T, _COLOURS, strict=False):
            axes.fill_between(grid, component, color=colour, alpha=0.45, linewidth=0)
        axes.plot(grid, reference_density, "--", color="0.35", linewidth=1, label=reference_name)
        axes.plot(grid, components.sum(axis=1), color="black", linewidth=1.2, label="estimate")
        axes.set_title(f"{method}: KL {outcome.kl:#.3g}", loc="left", fontsize=10)
        axes.set_xlim(grid[0], grid[-1])
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _components(grid: Array, mixture: Values) -> Array:
    return np.exp(log_component_densities(grid, mixture))


def _image_slices(comparison: Comparison) -> Figure:
    """Plot the middle slice of the truth, the data, and each method's probability of the second label."""
    first_value = comparison.example.dataset.x[:, 0]
    images = {
        "true labels": comparison.reference["z"],
        "first observed value": (first_value - first_value.min()) / np.ptp(first_value),
    }
    images |= {method: outcome.membership[:, 1] for method, outcome in comparison.outcomes.items()}
    figure, panels = _panels(len(images), columns=7, size=(1.65, 1.9))
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        middle = image.reshape(IMAGE_SHAPE)[:, :, IMAGE_SHAPE[2] // 2]
        axes.imshow(middle, cmap="Greys", vmin=0, vmax=1, interpolation="nearest")
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, fontsize=10)
    return figure


def _panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(columns * size[0], rows * size[1] + 0.3), layout="constrained")
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for place in range(count, len(panels)):
        panels[place].remove()
        panels[place - columns].tick_params(labelbottom=True)
    return figure, panels[:count]
