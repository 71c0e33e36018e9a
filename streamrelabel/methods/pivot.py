"""Pivotal reordering (Marin, Mengersen and Robert 2005)."""

from collections.abc import Iterable

import numpy as np

from streamrelabel.draws import PROVISIONAL, WARMUP, Array
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.kernels.assignment import assign, keep_labels
from streamrelabel.kernels.compiled import lean_kernel
from streamrelabel.kernels.distances import align, fill_distances
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.base import SETTLING_DRAWS, Batch, Method

_BEST_LOGP, _SEEN, _STARTED = range(3)
_HUGE = 1e100  # distances to a pivot beyond this would overflow


class Pivot(Method):
    """Maximise the scalar product of the matched values with those of one draw, the pivot.

    Give ``pivot={"mu": [...], ...}`` with every matched variable, and the labels are the pivot's.
    Otherwise send `logp`: the pivot is then the best draw so far past warm-up, and a better one is
    relabelled against the old one before it takes over. The result depends on the variables' units.
    """

    reads_features = True
    takes = ("pivot",)

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._cost = np.empty((layout.k, layout.k))
        self._pivot = np.zeros((len(layout.feature_names), layout.k))
        self._progress = np.array([-np.inf, 0, 0])
        self._fixed = layout.options.pivot is not None
        if self._fixed and layout.feature_names:
            self._pivot = layout.features(given_pivot(layout, layout.matched_variables))[0]
            self._progress[_STARTED] = 1
        self.awaits_logp = not self._fixed

    def update(self, batch: Batch) -> None:
        self.awaits_logp = False
        _relabel(
            batch.features, batch.logp, batch.flags, batch.permutation, batch.margin,
            self._pivot, self._progress, self._cost, self._fixed,
        )  # fmt: skip

    def begin_pass(self) -> None:
        self._fixed = True

    def state(self) -> dict[str, Array]:
        return {"pivot": self._pivot, "progress": self._progress}

    def restore(self, state: dict[str, Array]) -> None:
        self._pivot[...], self._progress[...] = state["pivot"], state["progress"]
        self.awaits_logp = not self._progress[_STARTED]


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


@lean_kernel
def _relabel(
    features: Array, logp: Array, flags: Array, permutations: Array, margins: Array,
    pivot: Array, progress: Array, cost: Array, fixed: bool,
) -> None:  # fmt: skip
    for row in range(len(features)):
        draw, permutation = features[row], permutations[row]
        if progress[_STARTED]:
            fill_distances(draw, pivot, cost)  # ranks as minus the scalar product does, and rounds less
            margins[row] = assign(cost, permutation)
        else:
            margins[row] = keep_labels(permutation)
        if fixed:
            continue
        seen, score = progress[_SEEN], _score(draw, logp[row])
        if seen < SETTLING_DRAWS:
            flags[row] |= PROVISIONAL
        real = not flags[row] & WARMUP
        progress[_SEEN] += real
        progress[_STARTED] = 1
        # Until the first real draw, the pivot is the latest one: it only hands its labels on.
        if seen == 0 or (real and score > progress[_BEST_LOGP]):
            progress[_BEST_LOGP] = score
            align(draw, permutation, pivot)


@lean_kernel
def _score(draw: Array, logp: float) -> float:
    """A draw's claim to be the pivot."""
    fit = np.isfinite(logp)
    for feature in range(draw.shape[0]):
        for label in range(draw.shape[1]):
            fit &= abs(draw[feature, label]) < _HUGE
    return logp if fit else -np.inf
