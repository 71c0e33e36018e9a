"""The option `per_chain`: each chain has a reference of its own, as in the paper's monitoring of R-hat."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import WARMUP, Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import SETTLING_DRAWS, Batch
from streamrelabel.methods.minvar import MinimumVariance


class PerChain(MinimumVariance):
    """A chain's first 100 draws past warm-up are aligned with the run's mean, and the rest with its own."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._own: dict[int, MinimumVariance] = {}

    def relabel(self, chain: int, batch: Batch, published: bool = False) -> None:
        super().relabel(chain, batch, published)  # a late chain needs an up-to-date start
        if chain not in self._own:
            self._own[chain] = MinimumVariance(self.layout)
        own = self._own[chain]
        if (lacking := SETTLING_DRAWS - own.driver.seen) > 0:
            if self.driver.offline:
                return
            end = int(np.searchsorted(np.cumsum(batch.flags & WARMUP == 0), lacking)) + 1
            early, batch = batch.rows(slice(end)), batch.rows(slice(end, None))
            own.relabel(0, early, True)
        own.relabel(0, batch, published)

    def begin_pass(self) -> None:
        for own in self._own.values():
            own.begin_pass()
        super().begin_pass()

    def save(self) -> dict[str, Array]:
        saved = super().save() | {"own": np.array(list(self._own), np.int64)}
        for chain, own in self._own.items():
            saved |= {f"{chain}.{name}": array for name, array in own.save().items()}
        return saved

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        for chain in saved["own"].tolist():
            own = self._own[chain] = MinimumVariance(self.layout)
            own.restore({name: saved[f"{chain}.{name}"] for name in own.save()})
