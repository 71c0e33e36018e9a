"""Pivotal reordering (Marin, Mengersen and Robert 2005).

Maximise the scalar product of the matched values with those of one draw, the pivot. The squared distance to
the pivot ranks the permutations alike, and rounds less. The result depends on the variables' units.

Give ``pivot={"mu": [...], ...}`` with every matched variable, and the labels are the pivot's. Otherwise the
pivot is the draw with the best `logp` so far, and a better one is relabelled before it takes over.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.kernels.compiled import inner_kernel
from streamrelabel.kernels.distances import align, fill_distances
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method

_HUGE = 1e100  # distances to a pivot beyond this would overflow


class PivotState(NamedTuple):
    pivot: Array  #: (features, K)
    best: Record  #: the pivot's `logp`


@inner_kernel
def fill_cost(state: PivotState, draw: RawDraw, cost: Array) -> None:
    fill_distances(draw.features, state.pivot, cost)


@inner_kernel
def update(state: PivotState, draw: RawDraw, permutation: Array) -> bool:
    """Until the first real draw, the pivot is the latest one."""
    fit = np.isfinite(draw.logp)
    for feature in range(len(draw.features)):
        for column in range(len(permutation)):
            fit &= abs(draw.features[feature, column]) < _HUGE
    logp = draw.logp if fit else -np.inf
    if draw.seen == 0 or logp > state.best.logp:
        state.best.logp = logp
        align(draw.features, permutation, state.pivot)
    return False


class Pivot(Method):
    drive = driver(fill_cost=fill_cost, update=update)
    reads_features = True
    takes = ("pivot", "several label sets")

    def __init__(self, layout: Layout) -> None:
        pivot, fixed = np.zeros((len(layout.feature_names), layout.columns)), layout.options.pivot is not None
        if fixed and layout.feature_names:
            pivot = layout.features(given_pivot(layout, layout.matched_variables))[0]
        super().__init__(layout, PivotState(pivot, Record(logp=-np.inf)), fixed=fixed)
        self._has_pivot = fixed

    @property
    def awaits_logp(self) -> bool:
        self._has_pivot = self._has_pivot or self.progress.learnt > 0  # reading a record is slow
        return not self._has_pivot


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
