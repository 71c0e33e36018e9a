"""Classification-based relabelling (Cron and West 2011)."""

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.overlap import match
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import Batch
from streamrelabel.methods.classify.classifiers import Classifier, classifier_of
from streamrelabel.methods.classify.mixture import NormalMixture
from streamrelabel.methods.ecr import Ecr

_FIRST_SEARCH = 25


class CronWest(Ecr):
    """Misclassify as few observations as possible, against their classification at the posterior mode.

    A draw's classification is each observation's most probable component, from `data` and `mixture` or
    from `probabilities`. Where there is neither, the `labels` stand in.

    The mode starts as `ecr`'s pivot. With `data`, EM climbs from that pivot after 25, 50, 100, ...
    draws, and the best summit so far is the mode. A given `pivot` is used as it is.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._searching = layout.options.pivot is None and isinstance(self.classifier, NormalMixture)
        self._summit = np.zeros_like(self._pivot)
        self._height = np.array(-np.inf)

    def _find_classifier(self) -> Classifier | None:
        return classifier_of(self.layout, prefer_data=True)

    def update(self, batch: Batch) -> None:
        while self._searching:
            due = _FIRST_SEARCH << (self._seen // _FIRST_SEARCH).bit_length()
            if len(batch.flags) < due - self._seen:
                break
            head, batch = batch.split_after(due - self._seen)
            self._match(head, self._target)
            if self._seen == due:
                self._climb()
        self._match(batch, self._target)

    @property
    def _target(self) -> Array:
        return self._summit if self._height > -np.inf else self._pivot

    def _climb(self) -> None:
        assert isinstance(self.classifier, NormalMixture)
        summit, height = self.classifier.climb(self._pivot)
        if height > self._height:
            permutation = np.empty(self.layout.k, np.int64)
            match(summit, self._target, self._tables, permutation)
            self._summit[:], self._height[...] = np.argsort(permutation)[summit], height

    def begin_pass(self) -> None:
        if self._searching and self._seen:
            self._climb()
        self._searching = False
        super().begin_pass()

    def state(self) -> dict[str, Array]:
        return super().state() | {"summit": self._summit, "height": self._height}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self._summit[...], self._height[...] = state["summit"], state["height"]
