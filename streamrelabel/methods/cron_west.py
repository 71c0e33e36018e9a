"""Classification-based relabelling (Cron and West 2011).

Misclassify as few observations as possible, against their classification at the posterior mode. That count
differs from `ecr`'s cost by a constant in each row, so only the allocations and the pivot are our own.

A draw's classification is each observation's most probable component, from `data` and `mixture` or from
`probabilities`. Where there is neither, the `labels` stand in. The mode starts as `ecr`'s pivot. With `data`,
EM climbs from that pivot after 25, 50, 100, ... draws, and the best summit so far is the mode. A given
`pivot` is used as it is.
"""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import inner_kernel, lean_kernel
from streamrelabel.kernels.overlap import assign_occupied, fill_overlaps
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier, classifier_of
from streamrelabel.methods.classify.mixture import NormalMixture
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.ecr import Ecr, EcrState, fill_cost, gather, solve
from streamrelabel.methods.ecr import update as update_leader

_FIRST_CLIMB = 25


@inner_kernel
def update(state: EcrState, draw: RawDraw, permutation: Array) -> bool:
    update_leader(state, draw, permutation)
    times, rest = divmod(draw.seen + 1, _FIRST_CLIMB)
    return rest == 0 and times & (times - 1) == 0


@lean_kernel
def _match(summit: Array, pivot: Array, room: Array, cost: Array, permutation: Array) -> None:
    fill_overlaps(summit, pivot, room, cost)
    assign_occupied(cost, summit, pivot, room[0], permutation)


class CronWest(Ecr):
    drive = driver(fill_cost=fill_cost, solve=solve, update=update, gather=gather)

    def refit(self) -> None:
        if not isinstance(self.classifier, NormalMixture):
            return
        summit, height = self.classifier.climb(self.state.leader)
        if height > self.state.best.height:
            k = self.layout.k
            _match(
                summit, self.state.pivot, self.state.work, np.empty((k, k)), order := np.empty(k, np.int64)
            )
            self.state = self.state._replace(pivot=np.argsort(order)[summit].astype(np.int16))
            self.state.best.height = height

    def begin_pass(self) -> None:
        if self.progress.seen and not self.progress.offline:
            self.refit()
        super().begin_pass()

    def restore(self, saved: Mapping[str, Array]) -> None:
        if saved["state.best"]["height"] > -np.inf:  # the pivot has parted from the leader
            self.state = self.state._replace(pivot=self.state.pivot.copy())
        super().restore(saved)

    def _find_classifier(self, layout: Layout) -> Classifier | None:
        return classifier_of(layout, prefer_data=True)
