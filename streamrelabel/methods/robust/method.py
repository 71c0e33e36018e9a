"""The default method, which weighs all the evidence of a draw's labels.

    cost = sum over the labels' own values x of log(1 + (x - location)² / 4 scale²)     own.py, slopes.py
         + the same over the cells between two labels                                  pairs.py
         + `membership`'s cost, where there are allocations

That is a Student-t about a running robust location and scale, so neither outliers nor units matter. Exchanges
that would only distort components which the sampler tells apart are then undone (habits.py). docs/methods.md
describes the steps.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.robust import old_membership as membership
from streamrelabel.methods.robust.cost import FREEDOM, charge_for_occupying, fill_costs, learn
from streamrelabel.methods.robust.habits import Habits, keep_labelling, new_habits, note_labelling
from streamrelabel.methods.robust.old_assignment import assign, keep_sets_apart
from streamrelabel.methods.robust.old_compiled import inner_kernel
from streamrelabel.methods.robust.old_distances import align, copy
from streamrelabel.methods.robust.old_driver import RawDraw, driver
from streamrelabel.methods.robust.old_membership import MembershipState, add_costs, count_labels
from streamrelabel.methods.robust.old_method import Method
from streamrelabel.methods.robust.old_record import Record
from streamrelabel.methods.robust.own import (
    Own,
    as_read,
    blank_unoccupied,
    follow,
    mark_unoccupied,
    new_own,
    order_unoccupied,
)
from streamrelabel.methods.robust.pairs import (
    Pairs,
    affordable_tables,
    fit_profiles,
    new_pairs,
    read_cells,
    relabel_cells,
    search,
)
from streamrelabel.methods.robust.passes import add_to_sums, take_em_step
from streamrelabel.methods.robust.restart import better_labels
from streamrelabel.methods.robust.slopes import refit_slopes, residuals_of
from streamrelabel.methods.robust.window import Window, fit_window, new_window, offer, thin

_GROWTH = 1.5  # in draws, from one refit to the next
_YOUTH = 1000  # once a chain is this long, no draw is matched to the previous one
_START = 300  # draws, during which the labels are not trusted to give the right fit
_MOST_MEMBERS = 2048  # of more observations, an even sample is followed
_MEMORY = 0.7  # the share of the membership counts that outlives a refit


class RobustState(NamedTuple):
    own: Own
    pairs: Pairs | None
    members: MembershipState | None
    window: Window
    chains: Habits
    #: The draws `behind` the fit; when a refit is `due`, and when a `review`; the `longest` chain; the draws
    #: `gathered` in a pass; and whether any component has been seen `unoccupied`.
    counts: Record


@inner_kernel
def fill_cost(state: RobustState, draw: RawDraw, cost: Array) -> None:
    own, counts = state.own, state.counts
    _read(own, state.pairs, state.members, draw, counts)
    fill_costs(own.work.values, own.fit, cost, own.work.product)
    if counts.unoccupied:
        charge_for_occupying(
            own.work.values, own.fit, own.occupied, counts.behind, len(draw.allocations) > 0, cost
        )


@inner_kernel
def solve(state: RobustState, draw: RawDraw, cost: Array, permutation: Array) -> float:
    margin, longest, length = (
        assign(cost, permutation),
        state.counts.longest,
        state.chains.counts[draw.chain].length,
    )
    # A chain that joins late is not travelling: the others have been where it is going.
    travelling = draw.learning and longest < _YOUTH and (2 * length >= longest or draw.learnt < 3)
    # Two draws give no scale, so the next is matched to the previous one regardless.
    followed = travelling and follow(state.own, draw.sets, draw.learnt <= 2, permutation, cost)
    if _add_members(state.members, draw, cost) or followed:
        margin = assign(cost, permutation)
    last = state.chains.labelling[draw.chain] if length else permutation
    margin = _search(state.pairs, cost, last, draw.learnt < 10, permutation, margin)
    if keep_labelling(state.chains, draw, state.pairs, cost, permutation):
        margin = 0.0
    if state.counts.unoccupied:
        order_unoccupied(state.own.work.values, permutation)
    return margin


@inner_kernel
def update(state: RobustState, draw: RawDraw, permutation: Array) -> bool:
    own, counts, window, chains = state.own, state.counts, state.window, state.chains.counts
    if draw.learnt == 0:
        _read(own, state.pairs, state.members, draw, counts)
        for label in range(len(permutation)):
            own.occupied[label] = 0
        for chain in range(len(chains)):
            chains[chain].length = 0
        counts.due = counts.longest = window.fill.kept = 0
        window.fill.rate = 1
    learn(own.work.values, permutation, own.fit, own.occupied)
    _learn_more(state.pairs, state.members, draw, permutation, window.fill.kept)
    align(own.work.raw, permutation, own.previous)
    offer(window, own.previous, draw.learnt, draw.chain, chains[draw.chain].length)
    note_labelling(state.chains, draw.chain, permutation)
    counts.behind += 1
    counts.longest = max(counts.longest, chains[draw.chain].length)
    return draw.learnt + 1 >= counts.due or window.fill.kept == len(window.notes)


@inner_kernel
def gather(state: RobustState, draw: RawDraw, permutation: Array) -> None:
    own = state.own
    add_to_sums(own.work.values, permutation, own.fit.location, own.fit.scale, own.work.sums)
    _learn_more(state.pairs, state.members, draw, permutation, 0)
    state.counts.gathered += 1


class Robust(Method):
    version = 2
    reads_features = reads_labels = True
    takes = ("padded", "several label sets")
    state: RobustState

    def __init__(self, layout: Layout) -> None:
        k, observations = layout.columns, layout.observations
        self.pair_tables = tables = affordable_tables(layout.pair_tables, k)
        width = len(layout.feature_names) + (observations > 0)
        window = new_window(width, k, beside=tables * k * k)
        pairs = new_pairs(tables, k, len(window.notes)) if tables else None
        members = membership.new_state(min(observations, _MOST_MEMBERS), k) if observations else None
        counts = Record(behind=0.0, due=0.0, longest=0, gathered=0, review=0, unoccupied=False)
        self.drive = _driver(pairs is not None, members is not None)
        own = new_own(layout.feature_names, width, k)
        super().__init__(layout, RobustState(own, pairs, members, window, new_habits(k), counts))

    def refit(self) -> None:
        """Replace the fit by medians of the later draws."""
        own, pairs, members, window, chains, counts = self.state
        kept, rate = thin(window, pairs.window if pairs else window.values[:0], chains.counts)
        draws = self.progress.learnt
        if draws <= 2 or draws >= counts.review or own.slopes.status.in_use:
            self._review(window.values[:kept], draws)
        fit_window(residuals_of(own.slopes, own.fit, window.values[:kept]), rate, own.fit, own.occupied)
        if pairs:
            pairs.occupied[:] *= draws > 1
            fit_window(pairs.window[:kept], rate, pairs.fit, pairs.occupied)
            fit_profiles(pairs, kept)
        if members and draws > 1:
            membership.fade(members, _MEMORY)
        counts.due, counts.behind = draws * _GROWTH, kept / rate

    def _review(self, window: Array, draws: int) -> None:
        """Look for correlation and, early on, for a poor start. It is dear, and so skips some refits."""
        own, pairs, members, _, _, counts = self.state
        starting = draws < _START
        counts.review = 3 if draws <= 2 else draws * (2 if starting else 4)
        with np.errstate(all="ignore"):
            refit_slopes(own.slopes, own.fit, window, trust_labels=not starting)
            # Cells and allocations see through a poor start by themselves.
            if starting and len(window) > 3 and not (pairs or members or len(self.layout.sets) > 1):
                order = better_labels(residuals_of(own.slopes, own.fit, window))
                if order is not None:
                    window[:], own.previous[:] = (
                        np.take_along_axis(window, order[:, None], 2),
                        own.previous[:, order[-1]],
                    )
                    refit_slopes(own.slopes, own.fit, window, trust_labels=False)

    def begin_pass(self) -> None:
        """A pass is one EM step."""
        own, pairs, members, _, chains, counts = self.state
        parts: list[Own | Pairs] = [own, pairs] if pairs else [own]
        for part in parts:
            if counts.gathered:
                part.occupied[:] = take_em_step(part.work.sums, part.fit.location, part.fit.scale)
            part.work.sums[:] = 0
        if members:
            membership.start_pass(members)
        counts.behind, counts.gathered = counts.gathered or counts.behind, 0
        chains.counts["place"] = 0
        super().begin_pass()


@functools.cache
def _driver(pairs: bool, members: bool) -> Callable[..., int]:
    """A run compiles only the evidence that it has: Numba drops a branch on an argument that is None."""
    return driver(f"{pairs}{members}", fill_cost=fill_cost, solve=solve, update=update, gather=gather)


@inner_kernel
def _read(
    own: Own, pairs: Pairs | None, members: MembershipState | None, draw: RawDraw, counts: Record
) -> None:
    raw, width = own.work.raw, len(own.slopes.table)
    copy(draw.features[:width], raw)
    if members is not None:
        mark_unoccupied(draw.allocations, raw)
    if pairs is not None:
        read_cells(pairs, draw.features[width:], raw[0])
    counts.unoccupied |= blank_unoccupied(raw)
    as_read(own, raw, own.work.values)


@inner_kernel
def _add_members(members: MembershipState | None, draw: RawDraw, cost: Array) -> bool:
    """Chance moves a sum over n observations by √n, so a large one is scaled down."""
    if members is None:
        return False
    weight = min(2 / (FREEDOM + 1), 4 / np.sqrt(len(members.counts)))
    add_costs(members, draw.allocations, weight, cost)
    keep_sets_apart(draw.sets, cost)
    return True


@inner_kernel
def _search(
    pairs: Pairs | None, cost: Array, last: Array, young: bool, permutation: Array, margin: float
) -> float:
    if pairs is None:
        return margin
    return search(pairs, cost, last, young, permutation)


@inner_kernel
def _learn_more(
    pairs: Pairs | None, members: MembershipState | None, draw: RawDraw, permutation: Array, row: int
) -> None:
    """Learn the cells and the allocations. Online, the cells go into that `row` of the window."""
    if pairs is not None:
        work = pairs.work
        relabel_cells(work.values, permutation, work.relabelled)
        if draw.offline:
            add_to_sums(work.relabelled, work.in_order, pairs.fit.location, pairs.fit.scale, work.sums)
        else:
            learn(work.relabelled, work.in_order, pairs.fit, pairs.occupied)
            relabel_cells(work.raw, permutation, pairs.window[row])
    if members is not None:
        count_labels(members, draw, permutation)
