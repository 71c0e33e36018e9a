"""A component has one colour throughout the page, and a chain one pattern of dashes."""

from bokeh.palettes import Viridis256

INK = "#1c2430"
MUTED = "#5d6877"
FAINT = "#e8ebef"
# Okabe and Ito's colours, which stay distinct with each common kind of colour blindness.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
_DASHES = ((), (6, 3), (2, 2), (8, 2, 2, 2), (12, 4), (2, 6), (8, 2, 2, 2, 2, 2), (4, 8))


def colour(component: int | None, k: int) -> str:
    """No more than eight colours are safe to tell apart, so more components go along a ramp of lightness."""
    if component is None:
        return MUTED
    return _DISTINCT[component] if k <= len(_DISTINCT) else Viridis256[component * 240 // (k - 1)]


def dash(place: int) -> tuple[int, ...]:
    return _DASHES[place % len(_DASHES)]
