"""Pivotal reordering (Marin, Mengersen and Robert 2005).

Maximise the scalar product of the matched values with those of one draw, the pivot. The squared distance to
the pivot ranks the permutations alike, and rounds less. The result depends on the variables' units.

Zhu and Fan's review prints the criterion as an argmin of the scalar product. That is a misprint, since it
would choose the permutation least like the pivot, and the argmax is used here.

Give ``pivot={"mu": [...], ...}`` with every matched variable, and the labels are the pivot's. Otherwise the
pivot is the draw with the best `logp` so far, and a better one is relabelled before it takes over.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.kernels.assignment import keep_sets_apart, margin_of, solve
from streamrelabel.kernels.compiled import kernel
from streamrelabel.kernels.distances import align, fill_distances
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method

_HUGE = 1e100  # distances to a pivot beyond this would overflow


class PivotState(NamedTuple):
    pivot: Array  #: (features, K)
    logp: Array  #: (1,), the pivot's


class Pivot(Method):
    reads_features = True
    takes = ("pivot", "several label sets")

    def __init__(self, layout: Layout) -> None:
        pivot, fixed = np.zeros((len(layout.feature_names), layout.columns)), layout.options.pivot is not None
        if fixed and layout.feature_names:
            pivot = layout.features(_standardised(layout))[0]
        super().__init__(layout, PivotState(pivot, np.array([-np.inf])), fixed=fixed)

    @property
    def awaits_logp(self) -> bool:
        return not (self.driver.fixed or self.driver.learnt)

    def follow(self, batch: Batch, stage: Stage) -> None:
        usable = np.isfinite(batch.logp) & (np.abs(batch.features) < _HUGE).all(axis=(1, 2))
        logp = np.where(usable, batch.logp, -np.inf)
        _follow(
            self.state, stage, batch.features, logp, self.sets, self.cost, batch.permutation, batch.margin
        )


@kernel()
def _follow(
    state: PivotState, stage: Stage, features: Array, logp: Array,
    sets: Array, cost: Array, permutations: Array, margins: Array,
) -> None:  # fmt: skip
    """Until the first real draw, the pivot is the latest one."""
    for row in range(len(features)):
        if stage.choosing:
            fill_distances(features[row], state.pivot, cost)
            keep_sets_apart(sets, cost)
            solve(cost, permutations[row])
            margins[row] = margin_of(cost, permutations[row])
        if stage.learning and (stage.warmup or stage.first or logp[row] > state.logp[0]):
            state.logp[0] = logp[row]
            align(features[row], permutations[row], state.pivot)


def _standardised(layout: Layout) -> Values:
    """Return the given pivot in the form in which the draws are compared with it."""
    steps = [step for step in layout.steps if step is not layout.angles]
    pivot = given_pivot(
        layout, [*layout.matched_variables, *(name for step in steps for name in step.variables)]
    )
    for step in steps:
        pivot |= step.apply(pivot, step.find(pivot))
    return pivot


def given_pivot(layout: Layout, names: Iterable[str]) -> dict[str, Array]:
    """Return these variables of the `pivot` option, checked, with a leading draw axis of length 1."""
    pivot = layout.options.pivot or {}
    for name in pivot:
        if name not in layout.schema:
            raise InputError(
                f"the pivot has {name!r}, which no draw has: {did_you_mean(name, layout.schema)}"
            )
    draw = {}
    for name in names:
        if name not in pivot:
            raise InputError(f"the pivot lacks {name}, which {layout.method} compares: add it to the pivot")
        if pivot[name].shape != (shape := layout.schema[name].shape):
            raise InputError(f"the pivot's {name} has shape {pivot[name].shape}, but a draw's has {shape}")
        draw[name] = pivot[name][None]
    return draw
