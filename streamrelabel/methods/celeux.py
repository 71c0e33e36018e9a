"""Online clustering with scaled distances (Celeux, Hurn and Robert 2000)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import Batch, Method
from streamrelabel.methods.moments import RunningMoments


class Celeux(Method):
    """Minimise the squared distance to each label's running mean, over its running variance.

    The variables' units do not matter. A label with a small variance outweighs the others, so
    overlapping components fare worse than under `minvar`. The labels share one variance for the
    first 25 draws.
    """

    reads_features = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        cost = np.empty((layout.k, layout.k))
        self._reference = RunningMoments(len(layout.feature_names), cost, scaled=True)

    def update(self, batch: Batch) -> None:
        self._reference.relabel(batch)

    def begin_pass(self) -> None:
        self._reference.begin_pass()

    def state(self) -> dict[str, Array]:
        return self._reference.state()

    def restore(self, state: dict[str, Array]) -> None:
        self._reference.restore(state)
