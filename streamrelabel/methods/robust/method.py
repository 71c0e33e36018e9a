"""The default method: each label's values are Student-t about a running robust location and scale.

    cost[label, column] = sum over i of log(1 + (phi[i, column] - location[i, label])² / 4 scale[i, label]²)

Neither outliers nor units matter. Where there are allocations, each component's share of them is one more
feature, and the values of an unoccupied component are not read. docs/methods.md describes the steps.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.assignment import assign, keep_sets_apart, margin_of
from streamrelabel.kernels.assignment import solve as solve_assignment
from streamrelabel.kernels.compiled import inner_kernel, lean_kernel, one_signature, scratch
from streamrelabel.kernels.distances import align
from streamrelabel.kernels.record import Record
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import RawDraw, driver
from streamrelabel.methods.method import Method
from streamrelabel.methods.robust.cost import (
    IGNORED,
    StudentT,
    charge_for_occupying,
    fill_costs,
    learn,
    transform,
)
from streamrelabel.methods.robust.passes import SUMS, add_to_sums, take_em_step
from streamrelabel.methods.robust.steps import fill_jitter, is_likelier_as_step, is_much_nearer
from streamrelabel.methods.robust.window import Window, choose_reading, fit_medians, new_window, offer, thin

_GROWTH = 1.5  # in draws, from one refit to the next
_YOUTH = 1000  # once a chain is this long, no draw is matched to the previous one


class Work(NamedTuple):
    raw: Array  #: (features, K), with NaN throughout an unoccupied component
    values: Array  #: the same, as the fit reads them
    before: Array
    jitter: Array
    product: Array  #: (K, K)
    followed: Array  #: (K,)
    sums: Array  #: of an offline pass


class RobustState(NamedTuple):
    fit: StudentT
    occupied: Array  #: (K,), how many of the draws behind the fit occupied each label
    previous: Array  #: the latest draw, relabelled
    window: Window
    chains: Array  #: their lengths
    counts: Record  #: the draws `behind` the fit, when a refit is `due`, and the `longest` chain
    work: Work


@inner_kernel
def fill_cost(state: RobustState, draw: RawDraw, cost: Array) -> None:
    work = state.work
    _read(draw.features, draw.allocations, work.raw)
    transform(work.raw, state.fit.reading, work.values)
    fill_costs(work.values, state.fit, cost, work.product)
    if len(draw.allocations):
        charge_for_occupying(work.values, state.fit, state.occupied, state.counts.behind, cost)


@inner_kernel
def solve(state: RobustState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    margin, longest = assign(cost, permutation), state.counts.longest
    # A chain that joins late is not travelling: the others have been where it is going.
    travelling = longest < _YOUTH and (2 * state.chains[draw.chain] >= longest or draw.learnt < 3)
    regardless = draw.learnt <= 2  # two draws give no scale
    if (
        draw.learning
        and travelling
        and _follow(state.fit, state.previous, state.work, draw.sets, cost, regardless, permutation)
    ):
        margin = margin_of(cost, permutation)
    if len(draw.allocations):
        _order_unoccupied(state.work.values, permutation)
    return margin


@inner_kernel
def update(state: RobustState, draw: RawDraw, permutation: Array) -> bool:
    work, counts, lengths, window = state.work, state.counts, state.chains, state.window
    if draw.learnt == 0:
        _read(draw.features, draw.allocations, work.raw)
        transform(work.raw, state.fit.reading, work.values)
        for label in range(len(permutation)):
            state.occupied[label] = 0
        for chain in range(len(lengths)):
            lengths[chain] = 0
        counts.due = counts.longest = window.fill.kept = 0
        window.fill.rate = 1
    learn(work.values, permutation, state.fit, state.occupied)
    align(work.raw, permutation, state.previous)
    offer(window, state.previous, draw.learnt, draw.chain, lengths[draw.chain])
    lengths[draw.chain] += 1
    counts.behind += 1
    counts.longest = max(counts.longest, lengths[draw.chain])
    return draw.learnt + 1 >= counts.due or window.fill.kept == len(window.notes)


@inner_kernel
def gather(state: RobustState, draw: RawDraw, permutation: Array) -> None:
    add_to_sums(state.work.values, permutation, state.fit.location, state.fit.scale, state.work.sums)
    state.counts.gathered += 1


class Robust(Method):
    drive = driver(fill_cost=fill_cost, solve=solve, update=update, gather=gather)
    reads_features = reads_labels = True
    takes = ("padded", "several label sets")
    state: RobustState

    def __init__(self, layout: Layout) -> None:
        width, k = len(layout.feature_names) + (layout.observations > 0), layout.columns
        location, scale, previous, raw, values, before, jitter = np.ones((7, width, k))
        work = Work(
            raw, values, before, jitter, np.empty((k, k)), np.empty(k, np.int64), np.zeros((SUMS, width, k))
        )
        fit = StudentT(np.full(width, IGNORED, np.int64), location, scale)
        counts = Record(behind=0.0, due=0.0, longest=0, gathered=0)
        state = RobustState(
            fit, np.zeros(k), previous, new_window(width, k), np.zeros(0, np.int64), counts, work
        )
        super().__init__(layout, state)

    def refit(self) -> None:
        state = self.state
        _refit(state.fit, state.occupied, state.window, state.chains, state.counts, self.progress)

    def begin_pass(self) -> None:
        """A pass is one EM step."""
        state, sums = self.state, self.state.work.sums
        if state.counts.gathered:
            state.occupied[:] = take_em_step(sums, state.fit.location, state.fit.scale)
            state.counts.behind = state.counts.gathered
        sums[:] = state.counts.gathered = 0
        super().begin_pass()


@inner_kernel
def _read(features: Array, allocations: Array, raw: Array) -> None:
    """Copy a draw. Given allocations, add each component's count, and blank the unoccupied with NaN."""
    width, k = features.shape
    for feature in range(width):
        for column in range(k):
            raw[feature, column] = features[feature, column]
    if len(allocations):
        counts = scratch(k, np.int64)
        for column in range(k):
            counts[column] = 0
        for observation in range(len(allocations)):
            counts[allocations[observation]] += 1
        for column in range(k):
            raw[width, column] = counts[column]
            for feature in range(0 if counts[column] else width + 1):
                raw[feature, column] = np.nan


@inner_kernel
def _follow(
    fit: StudentT, previous: Array, work: Work, sets: Array, cost: Array, regardless: bool, permutation: Array
) -> bool:
    """Match the draw to the previous one instead, if that explains it far better. Say whether it did."""
    transform(previous, fit.reading, work.before)
    fill_jitter(work.values, work.before, fit.scale, work.jitter)
    if not (regardless or is_much_nearer(work.values, fit.reading, work.jitter, fit.location, permutation)):
        return False
    fill_costs(work.values, StudentT(fit.reading, work.before, work.jitter), cost, work.product)
    keep_sets_apart(sets, cost)
    solve_assignment(cost, work.followed)
    if not (regardless or is_likelier_as_step(work.values, work.before, work.followed, fit, permutation)):
        return False
    for label in range(len(permutation)):
        permutation[label] = work.followed[label]
    return True


@inner_kernel
def _order_unoccupied(draw: Array, permutation: Array) -> None:
    """Hand out the unoccupied components in the sampler's order, since nothing else tells them apart."""
    column = 0
    for label in range(len(permutation)):
        if np.isnan(draw[0, permutation[label]]):
            while not np.isnan(draw[0, column]):
                column += 1
            permutation[label] = column
            column += 1


@one_signature
@lean_kernel
def _refit(
    fit: StudentT, occupied: Array, window: Window, lengths: Array, counts: Record, progress: Record
) -> None:
    """Replace the fit by medians of the later draws."""
    thin(window, lengths)
    kept, rate = window.values[: window.fill.kept], window.fill.rate
    _, width, k = kept.shape
    location, scale, present = scratch(k, np.float64), scratch(k, np.float64), scratch(k, np.int64)
    for feature in range(width):
        before, fit.reading[feature] = fit.reading[feature], choose_reading(kept, feature)
        fit_medians(kept, feature, fit.reading[feature], location, scale, present)
        for label in range(k):
            # A label that has fallen out of use keeps its meaning, in case its cluster comes back.
            if present[label] or not occupied[label] or fit.reading[feature] != before:
                fit.location[feature, label], fit.scale[feature, label] = location[label], scale[label]
    for label in range(k):
        occupied[label] = present[label] / rate if present[label] else min(occupied[label], 0.5)
    counts.due, counts.behind = progress.learnt * _GROWTH, len(kept) / rate
