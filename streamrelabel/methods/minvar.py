"""Minimum variance (Zhu and Fan, "Relabelling Algorithms for Large Dataset Mixture Models", section 3)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method
from streamrelabel.methods.moments import RunningMoments


class MinimumVariance(Method):
    """Give each draw the permutation that adds least to the total variance of the matched values.

    That is the one nearest to the running mean in squared distance, so it depends on the variables'
    units. With `per_chain`, a chain's first 100 draws past warm-up are aligned with the run's mean, and
    the rest with the chain's own.
    """

    reads_features = True
    takes = ("per_chain",)

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._cost = np.empty((layout.k, layout.k))
        self._common = self._new_reference()
        self._own: dict[int, RunningMoments] = {}
        self._per_chain = layout.options.per_chain
        self._offline = False

    def update(self, batch: Batch) -> None:
        self._common.relabel(batch)  # with `per_chain` too: a late chain needs an up-to-date start
        if self._per_chain:
            self._relabel_within_chain(batch)

    def _relabel_within_chain(self, batch: Batch) -> None:
        if batch.chain not in self._own:
            self._own[batch.chain] = self._new_reference()
        own = self._own[batch.chain]
        if own.seen < SETTLING_DRAWS:
            if self._offline:
                return
            aligned, batch = batch.split_after(SETTLING_DRAWS - own.seen)
            own.absorb(aligned)
        own.relabel(batch)

    def begin_pass(self) -> None:
        self._offline = True
        for reference in (self._common, *self._own.values()):
            reference.begin_pass()

    def state(self) -> dict[str, Array]:
        state = self._common.state()
        for chain, own in self._own.items():
            state |= {f"{name}.{chain}": array for name, array in own.state().items()}
        return state | {"chains": np.array(list(self._own), np.int64)}

    def restore(self, state: dict[str, Array]) -> None:
        self._common.restore(state)
        for chain in state["chains"].tolist():
            own = self._own[chain] = self._new_reference()
            own.restore({name: state[f"{name}.{chain}"] for name in own.state()})

    def _new_reference(self) -> RunningMoments:
        return RunningMoments(len(self.layout.feature_names), self._cost, scaled=False)
