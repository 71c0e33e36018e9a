"""An ordering constraint, applied after sampling (Richardson and Green 1997).

Sort each draw's components by the first matched value, ascending. Later values break ties. "First" follows
`match`, or else `components`. There is no reference, so no draw is provisional.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method


class OrderState(NamedTuple):
    keys: Array  #: the features, in the order in which they are compared


class Order(Method):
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

    def follow(self, batch: Batch, stage: Stage) -> None:
        """The margin is the narrowest gap between neighbours, over the mean gap."""
        if not stage.choosing:
            return
        keys = batch.features[:, self.state.keys].swapaxes(0, 1)
        batch.permutation[:] = np.lexsort(keys[::-1])
        halves = np.sort(keys[0]) / 2  # so that the difference of two finite values is finite
        gaps, span = np.diff(halves), halves[:, -1:] - halves[:, :1]
        shares = np.divide(gaps, span, out=np.zeros_like(gaps), where=gaps > 0)
        batch.margin[:] = (shares * gaps.shape[1]).min(axis=1, initial=1)
