"""The outlier guard: our addition to `minvar` and `celeux`, which is in neither of their papers.

On a stationary stream it does nothing, and the reference is the plain moments of all the relabelled draws
past warm-up. Two rules keep a transient or a wild value from leaving a mark:

- An outlier is relabelled but not learnt from. That is a draw 1000 sd from the reference, or 10 sd in a
  chain that has yet to come nearer. Outliers take the reference's place only if an unbroken run of them
  outnumbers the draws behind it.
- Each time the number of draws doubles, the older ones are dropped if they inflate the variance.
"""

from collections.abc import Callable, Mapping

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import keep_sets_apart, margin_of, new_room, solve_in
from streamrelabel.kernels.compiled import kernel
from streamrelabel.kernels.distances import align
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method
from streamrelabel.methods.moments import FEW, Moments, add_draw

#: The groups of draws whose moments are kept. The RECENT ones came since the draws last doubled, or offline
#: in the present pass. The OUTLIERS are the present unbroken run of them.
REFERENCE, RECENT, OUTLIERS = range(3)

# Squared distances, in variances. A chain that is still on its way lies further out than any normal tail,
# while one that has arrived is allowed the heavy tails of a component that draws from its prior.
_NEAR, _FAR = 10.0**2, 1000.0**2
_WILD = 1e4**2  # _FAR while there is no variance, in squares of the values themselves
_INFLATED = 4.0  # all draws' variance over the recent ones': twice the sd, which chance seldom gives


def with_outlier_guard(fill_cost: Callable[[int, Array, Array, Array, Array], None]) -> Callable[..., bool]:
    """Return the guarded loop over draws for the kernel ``fill_cost(n, mean, variance, phi, cost)``."""

    @kernel(allocates=False)
    def follow(
        moments: Moments, stage: Stage, has_arrived: bool, features: Array, sets: Array, cost: Array,
        relabelled: Array, own: Array, room: tuple[Array, Array], permutations: Array, margins: Array,
    ) -> bool:  # fmt: skip
        """Return whether the chain `has_arrived` near the reference. `own` (K,) holds an overruled choice."""
        draws, mean, variance = moments
        for row in range(len(features)):
            phi, permutation = features[row], permutations[row]
            chosen, group = permutation if stage.choosing else own, REFERENCE
            while True:  # a draw that continues a run of outliers is matched again, with those
                fill_cost(draws[group], mean[group], variance[group], phi, cost)
                keep_sets_apart(sets, cost)
                solve_in(room, cost, chosen)
                if group == OUTLIERS or draws[OUTLIERS] == 0 or stage.warmup or stage.offline:
                    break
                align(phi, chosen, relabelled)
                if not is_outlier(moments, relabelled, has_arrived):
                    break
                group = OUTLIERS
            if stage.choosing:
                margins[row] = margin_of(cost, chosen)
            align(phi, permutation, relabelled)
            outlier = group == OUTLIERS or is_outlier(moments, relabelled, has_arrived)
            has_arrived |= learn(moments, stage, relabelled, outlier)
        return has_arrived

    return follow


class GuardedMethod(Method):
    """A method whose `loop` is made by `with_outlier_guard`."""

    loop: Callable[..., bool]
    reads_features = True
    state: Moments

    def __init__(self, layout: Layout) -> None:
        shape = (len(layout.feature_names), layout.columns)
        super().__init__(layout, Moments(np.zeros(3, np.int64), *np.zeros((2, 3, *shape))))
        self._arrived: dict[int, bool] = {}  # whether each chain has come near the reference
        self._room = np.empty(shape), np.empty(layout.columns, np.int64), new_room(layout.columns)

    def follow(self, batch: Batch, stage: Stage) -> None:
        self._arrived[stage.chain] = self._follow(batch, stage, self._arrived.get(stage.chain, False))

    def _follow(self, batch: Batch, stage: Stage, has_arrived: bool) -> bool:
        work, answers = (self.sets, self.cost, *self._room), (batch.permutation, batch.margin)
        return self.loop(self.state, stage, has_arrived, batch.features, *work, *answers)

    def begin_pass(self) -> None:
        if self.driver.offline and self.state.draws[RECENT]:
            for array in self.state:
                array[REFERENCE] = array[RECENT]
        self.state.draws[RECENT] = 0
        self._arrived.clear()
        super().begin_pass()

    def save(self) -> dict[str, Array]:
        return super().save() | {"arrived": np.array(sorted(filter(self._arrived.get, self._arrived)), int)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self._arrived = dict.fromkeys(saved["arrived"].tolist(), True)


@kernel(allocates=False)
def is_outlier(moments: Moments, relabelled: Array, has_arrived: bool) -> bool:
    """Whether some feature of a relabelled draw (features, K) is too far from the reference."""
    draws, mean, variance = moments
    width, k = relabelled.shape
    outlier = False
    for i in range(width):
        distance = spread = 0.0
        for label in range(k):
            gap = relabelled[i, label] - mean[REFERENCE, i, label]
            distance, spread = distance + gap * gap, spread + variance[REFERENCE, i, label]
        limit = (_FAR if has_arrived else _NEAR) * spread
        if draws[REFERENCE] < FEW or spread == 0:
            draw_size = mean_size = 1.0
            for label in range(k):
                draw_size += relabelled[i, label] * relabelled[i, label]
                mean_size += mean[REFERENCE, i, label] * mean[REFERENCE, i, label]
            limit = _WILD * (mean_size if mean_size < draw_size else draw_size)
        outlier |= not distance <= limit < np.inf
    return outlier and draws[REFERENCE] > 0


@kernel(allocates=False)
def learn(moments: Moments, stage: Stage, relabelled: Array, outlier: bool) -> bool:
    """Add a relabelled draw to the groups that it belongs to. Return whether it shows its chain's arrival."""
    draws = moments.draws
    if stage.gathering and not outlier:
        add_draw(moments, RECENT, relabelled)
    elif not stage.learning:
        return False
    elif stage.warmup:  # a short memory, to lend the first real draw its labels
        draws[REFERENCE] = 0 if outlier else draws[REFERENCE] if draws[REFERENCE] < FEW - 2 else FEW - 2
        add_draw(moments, REFERENCE, relabelled)
    elif outlier and not stage.first:
        add_draw(moments, OUTLIERS, relabelled)
        if draws[OUTLIERS] > draws[REFERENCE]:
            _replace_reference(moments, OUTLIERS)
    else:
        draws[REFERENCE], draws[OUTLIERS] = 0 if stage.first else draws[REFERENCE], 0
        add_draw(moments, REFERENCE, relabelled)
        add_draw(moments, RECENT, relabelled)
        if draws[RECENT] >= FEW and 2 * draws[RECENT] >= draws[REFERENCE]:
            if _is_inflated(moments.variance):
                _replace_reference(moments, RECENT)
            draws[RECENT] = 0
    return not (outlier or stage.warmup)


@kernel(allocates=False)
def _is_inflated(variance: Array) -> bool:
    """Whether the reference's variance over the recent one, averaged over the features, is too large."""
    inflation, varying = 0.0, 0
    for i in range(variance.shape[1]):
        overall = recent = 0.0
        for label in range(variance.shape[2]):
            overall += variance[REFERENCE, i, label]
            recent += variance[RECENT, i, label]
        if recent > 0:
            inflation += overall / recent
            varying += 1
    return not inflation <= _INFLATED * varying


@kernel(allocates=False)
def _replace_reference(moments: Moments, group: int) -> None:
    draws, mean, variance = moments
    for i in range(mean.shape[1]):
        for label in range(mean.shape[2]):
            mean[REFERENCE, i, label] = mean[group, i, label]
            variance[REFERENCE, i, label] = variance[group, i, label]
    draws[REFERENCE], draws[RECENT], draws[OUTLIERS] = draws[group], 0, 0
