"""Colours and lettering that stay legible in the user's own style. Importing this needs Matplotlib."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.colors import to_hex, to_rgb, to_rgba
from rich.cells import chop_cells

from streamrelabel.errors import StreamWarning
from streamrelabel.sinks.names import shortened
from streamrelabel.sinks.plotting.palette import colour

_LUMINANCE = np.array([0.3, 0.59, 0.11])
_LEAST_LIGHT = 0.45  # of a mark on a dark ground


def shade(component: int | None, k: int) -> str:
    """Return a component's colour, made lighter if it would be lost on the style's background."""
    return legible(colour(component, k))


def legible(wanted: str) -> str:
    *ground, opacity = to_rgba(rcParams["axes.facecolor"])
    is_dark = _LUMINANCE @ ground < 0.5 if opacity else _LUMINANCE @ to_rgb(ink()) > 0.5
    rgb = np.array(to_rgb(wanted))
    if not is_dark or (light := _LUMINANCE @ rgb) >= _LEAST_LIGHT:
        return wanted
    return to_hex(tuple(rgb + (1 - rgb) * (_LEAST_LIGHT - light) / (1 - light))) if light else "#ffffff"


def ink() -> Any:
    return rcParams["text.color"]


class Lettering:
    """Writes a sampler's names in whichever installed fonts have their characters, and never as TeX."""

    def __init__(self, names: Iterable[str]) -> None:
        families = list(rcParams["font.family"])
        missing = frozenset("".join(names))
        for family in families:
            missing = _lacking(font_manager.findfont(font_manager.FontProperties(family=[family])), missing)
        fallbacks, self._missing = _fonts_for(missing)
        #: The keywords for text that holds a name.
        self.font: dict[str, Any] = {"fontfamily": [*families, *fallbacks], "parse_math": False}
        if self._missing:
            message = (
                f"no font that Matplotlib knows has {''.join(sorted(self._missing)):.20}, so the plot shows "
                "their codes: install one, such as Noto Sans CJK, and delete matplotlib.get_cachedir()"
            )
            warnings.warn(message, StreamWarning, stacklevel=1)

    def written(self, names: Iterable[str], width: int, lines: int = 1) -> list[str]:
        """Fit each name into so many lines of `width` characters, and keep the names apart."""
        known = ["".join(ascii(c)[1:-1] if c in self._missing else c for c in name) for name in names]
        short = shortened(known, width * lines)
        return ["\n".join(chop_cells(name, width)) for name in short] if lines > 1 else short


@functools.cache
def _fonts_for(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return families that have these characters, plain ones first, and the characters that none has."""
    families = []
    fonts = font_manager.fontManager.ttflist if missing else []
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.weight != 400, font.name)):
        # The last resort has every character, as a box.
        if missing and "Last Resort" not in font.name and (left := _lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    return families, missing


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # it was removed or damaged after Matplotlib listed it
        return characters
    return frozenset(each for each in characters if not font.get_char_index(ord(each)))
