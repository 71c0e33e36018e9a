"""`like`, live: a run's first draws are labelled by an earlier fit, and its method carries on from those."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.components.reference import Summary, pairing_costs
from streamrelabel.draws import WARMUP, Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.assignment import margin_of
from streamrelabel.methods.driver import SETTLING_DRAWS, Batch
from streamrelabel.methods.method import Method
from streamrelabel.registry import NO_METHOD

_APART = 1e12  # the cost of a label from another set
_FINISHED = "give like to relabel or export, once the run has ended"


class Anchored(Method):
    """Chooses for the warm-up and the provisional draws, which the method learns as if published."""

    def __init__(self, method: Method) -> None:
        self.layout = layout = method.layout
        self.classifier = method.classifier
        self.reads_features, self.reads_labels = method.reads_features, method.reads_labels
        self.reads_probabilities, self.pair_tables = method.reads_probabilities, method.pair_tables
        self.version = method.version  # type: ignore[misc]
        options, like = layout.options, layout.options.like or {}
        self._method, self._width = method, len(layout.feature_names) * method.reads_features
        #: How many draws past warm-up have come, until there are enough.
        self.seen = 0
        if options.pivot is not None or options.method == "order":
            raise InputError("like numbers the components, as a pivot and the method order do: give only one")
        names = (
            layout.matched_variables if self._width else () if method.classifier else layout.matched_labels
        )
        if options.signed or not names or layout.method == NO_METHOD:
            what = "signed components" if options.signed else f"the components of method {layout.method}"
            raise InputError(f"like cannot number {what} live: {_FINISHED}")
        for name in names:
            if name not in like:
                raise InputError(
                    f"like has no {name}, which this run's components are matched by: {_FINISHED}"
                )
            if like[name].shape != (2, *layout.schema[name].shape):
                raise InputError(
                    f"like's {name} has shape {like[name].shape[1:]} but this run's has "
                    f"{layout.schema[name].shape}. Live, it needs the same K: {_FINISHED}"
                )
        if self._width:
            mean, moved = layout.features({name: like[name].cumsum(axis=0) for name in names})
            self._summary = Summary(mean, (moved - mean) ** 2)
        elif any(layout.valid_labels(like[name][:1], name) is not None for name in names):
            raise InputError(f"like has labels that this run lacks. Live, it needs the same K: {_FINISHED}")
        else:
            self._modal = layout.allocations({name: like[name][:1] for name in names})[0].astype(np.int64)
        sets = np.repeat(np.arange(len(layout.sets)), list(layout.sets.values()))
        self._apart = _APART * (sets[:, None] != sets)

    @property
    def awaits_logp(self) -> bool:
        return self._method.awaits_logp

    def relabel(self, chain: int, batch: Batch, published: bool = False) -> None:
        count = 0
        if self.seen < SETTLING_DRAWS:
            is_real = batch.flags & WARMUP == 0
            count = int(np.count_nonzero(self.seen + is_real.cumsum() - is_real < SETTLING_DRAWS))
            self.seen += int(is_real[:count].sum())
            first = batch.rows(slice(count))
            for row in range(0 if published else count):
                cost = self._costs(first, row) + self._apart
                first.permutation[row] = linear_sum_assignment(cost)[1]
                first.margin[row] = margin_of(cost, first.permutation[row])
            self._method.relabel(chain, first, True)
        if count < len(batch.flags):
            self._method.relabel(chain, batch.rows(slice(count, None)), published)

    def can_do_better(self) -> bool:
        return self._method.can_do_better()

    def begin_pass(self) -> None:
        self.seen = SETTLING_DRAWS
        self._method.begin_pass()

    def save(self) -> dict[str, Array]:
        return self._method.save() | {"anchored": np.array([self.seen])}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.seen = int(saved["anchored"][0])
        self._method.restore({name: array for name, array in saved.items() if name != "anchored"})

    def _costs(self, batch: Batch, row: int) -> Array:
        if self._width:
            return pairing_costs(self._summary, batch.features[row, : self._width], 0)
        k = len(self._apart)
        return -np.bincount(self._modal * k + batch.allocations[row], minlength=k * k).reshape(k, k)
