"""An ordering constraint, applied after sampling (Richardson and Green 1997).

Sort each draw's components by the first matched value, ascending. Later values break ties. "First" follows
`match`, or else `components`. There is no reference, so no draw is provisional.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method


class OrderState(NamedTuple):
    keys: Array  #: the features, in the order in which they are compared


@inner_kernel
def solve(state: OrderState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    """The margin is the narrowest gap between neighbours, over the mean gap."""
    for column in range(len(permutation)):
        place = column
        while place and _precedes(draw.features, state.keys, column, permutation[place - 1]):
            permutation[place] = permutation[place - 1]
            place -= 1
        permutation[place] = column
    return _evenness(draw.features[state.keys[0]], permutation)


@inner_kernel
def _precedes(draw: Array, keys: Array, column: int, other: int) -> bool:
    for each in range(len(keys)):
        if draw[keys[each], column] != draw[keys[each], other]:
            return draw[keys[each], column] < draw[keys[each], other]
    return False


@inner_kernel
def _evenness(values: Array, permutation: Array) -> float:
    gaps, evenness = len(permutation) - 1, 1.0
    # Halved, so that the difference of two finite values is finite.
    span = values[permutation[gaps]] / 2 - values[permutation[0]] / 2
    for label in range(gaps):
        gap = values[permutation[label + 1]] / 2 - values[permutation[label]] / 2
        evenness = min(evenness, gap / span * gaps if gap else 0.0)
    return evenness


class Order(Method):
    drive = driver(solve=solve)
    reads_features = True

    def __init__(self, layout: Layout) -> None:
        # The layout puts complements after the components, wherever `match` names them.
        places = {
            group.name: min(
                (n for n, name in enumerate(layout.options.match) if group.answers_to(name)), default=0
            )
            for group in layout.matched
        } | {name: n for n, name in enumerate(layout.options.match) if name in layout.complements}
        keys = np.argsort([places.get(name, 0) for name in layout.feature_names], kind="stable")
        super().__init__(layout, OrderState(keys), fixed=True)
