"""Classification-based relabelling (Cron and West 2011).

Misclassify as few observations as possible, against their classification at the posterior mode. That count
differs from `ecr`'s cost by a constant in each row, so only the allocations and the pivot are our own.

A draw's classification is each observation's most probable component, from `data` and `mixture` or from
`probabilities`. Where there is neither, the `labels` stand in. The mode starts as `ecr`'s pivot. With `data`,
EM starts from that pivot after 25, 50, 100, ... draws, and its best result so far is the mode. A given
`pivot` is used as it is.
"""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier, classifier_of
from streamrelabel.methods.classify.mixture import NormalMixture
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.ecr import Ecr
from streamrelabel.methods.overlap import match_allocations

_FIRST_FIT = 25  # draws, so that the labels meet the mode well before they stop being provisional


class CronWest(Ecr):
    _log_posterior = -np.inf  # of the best mode so far

    def follow(self, batch: Batch, stage: Stage) -> None:
        while stage.learning and not (stage.warmup or stage.first):
            due = (_FIRST_FIT << (stage.learnt // _FIRST_FIT).bit_length()) - stage.learnt
            if due > len(batch.flags):
                break
            super().follow(batch.rows(slice(due)), stage)
            self._seek_mode()
            batch, stage = batch.rows(slice(due, None)), stage._replace(learnt=stage.learnt + due)
        super().follow(batch, stage)

    def begin_pass(self) -> None:
        if self.driver.seen and not self.driver.offline:
            self._seek_mode()
        super().begin_pass()

    def save(self) -> dict[str, Array]:
        return super().save() | {"mode": self.pivot.copy(), "log_posterior": np.array(self._log_posterior)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        if saved["log_posterior"] > -np.inf:
            self.pivot, self._log_posterior = self.pivot.copy(), float(saved["log_posterior"])
            self.pivot[:] = saved["mode"]

    def _seek_mode(self) -> None:
        """Run EM from the leader. A better mode is relabelled, and then becomes the pivot."""
        if not isinstance(self.classifier, NormalMixture):
            return
        mode, log_posterior = self.classifier.climb(self.state.leader)
        if log_posterior > self._log_posterior:
            match_allocations(mode, self.pivot, order := np.empty(self.layout.k, np.int64))
            self.pivot, self._log_posterior = np.argsort(order)[mode].astype(np.int16), log_posterior

    def _find_classifier(self, layout: Layout) -> Classifier | None:
        return classifier_of(layout, prefer_data=True)
