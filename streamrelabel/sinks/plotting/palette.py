"""A component has one colour in every view, and a chain one pattern of dashes."""

import numpy as np

INK = "#1c2430"
MUTED = "#5d6877"
FAINT = "#e8ebef"
# Okabe and Ito's colours, which stay distinct with each common kind of colour blindness.
_DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
_VIRIDIS = ((68, 1, 84), (61, 77, 138), (35, 137, 142), (64, 189, 114), (216, 226, 25))
_DASHES = ((), (6, 3), (2, 2), (8, 2, 2, 2), (12, 4), (2, 6), (8, 2, 2, 2, 2, 2), (4, 8))


def colour(component: int | None, k: int) -> str:
    """No more than eight colours are safe to tell apart, so more components go along a ramp of lightness."""
    if component is None:
        return MUTED
    if k <= len(_DISTINCT):
        return _DISTINCT[component]
    stops = np.linspace(0, k - 1, len(_VIRIDIS))
    return "#" + "".join(f"{round(np.interp(component, stops, each)):02x}" for each in np.transpose(_VIRIDIS))


def dash(place: int) -> tuple[int, ...]:
    return _DASHES[place % len(_DASHES)]
