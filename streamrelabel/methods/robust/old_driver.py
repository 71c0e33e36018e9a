"""The compiled loop that runs every method, and the steps that a method puts into it.

The driver owns what the methods share: the first draw defines the labels; warm-up hands on its labels and is
then forgotten; early draws are `provisional`; a cost matrix becomes a permutation; and offline, the reference
stands still.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from streamrelabel.draws import EXCLUDED, PROVISIONAL, WARMUP, Array
from streamrelabel.methods.robust.old_assignment import assign, keep_labels, keep_sets_apart
from streamrelabel.methods.robust.old_compiled import inner_kernel, lean_kernel, one_signature, specialise
from streamrelabel.methods.robust.old_record import Record

#: A reference has settled once it has seen this many draws past warm-up. Until then draws are PROVISIONAL.
SETTLING_DRAWS = 100
#: What `solve` returns in place of a margin, for a draw that has no permutation.
NO_PERMUTATION = -1.0


class Batch(NamedTuple):
    """Successive valid draws of one chain, and room for the method's answer.

    All arrays are C-contiguous and have these very types. An input that the method does not read may be
    empty along its second axis. The caller reuses the arrays, so a method copies what it keeps.
    """

    features: Array  #: float64 (draws, features, K), finite though perhaps huge
    allocations: Array  #: int16 (draws, observations), from 0
    probabilities: Array  #: float64 (draws, observations, K)
    logp: Array  #: float64 (draws,), NaN where the sampler gave none
    flags: Array  #: uint8 (draws,); the driver reads WARMUP, and adds PROVISIONAL and EXCLUDED
    permutation: Array  #: int64 (draws, K); the identity for an EXCLUDED draw
    margin: Array  #: float32 (draws,)
    signs: Array  #: float64 (draws, K) of 1, which a method of signs changes; or (draws, 0)

    def rows(self, which: slice | Array) -> "Batch":
        """Return some of the draws: views for a slice, copies for a mask."""
        return Batch(*(array[which] for array in self))


class RawDraw(NamedTuple):
    """One draw of a batch, as a method's steps are given it."""

    features: Array
    allocations: Array
    probabilities: Array
    logp: float
    signs: Array  #: by label
    sets: Array  #: the number of each column's label set; empty where there is one set
    chain: int  #: numbered from 0, in order of first appearance
    warmup: bool
    offline: bool
    learning: bool  #: whether `update` will be given it
    learnt: int  #: how many draws are behind the reference; they are warm-up only until a real one comes
    seen: int  #: how many draws past warm-up have been learnt from


class DriverWork(NamedTuple):
    cost: Array  #: (K, K)
    own: Array  #: (K,), for the method's own choice where another was published
    sets: Array


def new_progress(*, fixed: bool) -> Record:
    """A `fixed` reference is there from the start, and learns nothing."""
    return Record(learnt=0, seen=0, chains=0, fixed=fixed, offline=False)


# The steps, with their defaults. A method replaces those that it needs, by naming its own in `driver`.


@inner_kernel
def fill_cost(state: Any, draw: RawDraw, cost: Array) -> None:
    """Set ``cost[label, column]`` to the cost of giving that label to the draw's component `column`."""


@inner_kernel
def solve(state: Any, draw: RawDraw, cost: Array, permutation: Array) -> float:
    """Fill in the permutation of least cost. Return its margin, or NO_PERMUTATION."""
    return assign(cost, permutation)


@inner_kernel
def orient(state: Any, draw: RawDraw, cost: Array, permutation: Array) -> float:
    """Set ``draw.signs`` for this permutation, and return their margin."""
    return 1.0


@inner_kernel
def update(state: Any, draw: RawDraw, permutation: Array) -> bool:
    """Learn from the relabelled draw. Return whether `Method.refit` should be called before the next."""
    return False


@inner_kernel
def gather(state: Any, draw: RawDraw, permutation: Array) -> None:
    """In an offline pass, add the relabelled draw to what `Method.begin_pass` fits the next reference to."""


def driver(variant: str = "", /, **steps: Callable[..., Any]) -> Callable[..., int]:
    """Return the loop with a method's own steps compiled into it.

    A method whose state can have several types needs a `variant` for each, as they are cached apart.
    """
    return staticmethod(one_signature(specialise(_drive, variant, **steps)))


@lean_kernel
def _drive(
    state: Any, progress: Record, batch: Batch, chain: int, start: int, published: bool, work: DriverWork
) -> int:
    """Relabel from row `start`. Return 0 when done, or the row to go on from after a refit.

    If the batch's permutations have been `published` already, they overrule the method's own.
    """
    cost = work.cost
    for row in range(start, len(batch.flags)):
        draw, permutation = _raw_draw(batch, row, chain, work.sets, progress), batch.permutation[row]
        chosen = work.own if published and not batch.flags[row] & EXCLUDED else permutation
        if progress.fixed or progress.learnt > 0:
            fill_cost(state, draw, cost)
            keep_sets_apart(work.sets, cost)
            margin = solve(state, draw, cost, chosen)
            if not published:
                margin = min(margin, orient(state, draw, cost, permutation))
        else:
            margin = keep_labels(chosen)

        if progress.seen < SETTLING_DRAWS and not (progress.fixed or progress.offline):
            batch.flags[row] |= PROVISIONAL
        refit = False
        if draw.learning:
            if progress.seen == 0 and not draw.warmup:
                progress.learnt = 0  # of the warm-up, only this draw's permutation remains
            refit = update(state, _raw_draw(batch, row, chain, work.sets, progress), permutation)
            progress.learnt += 1
            progress.seen += not draw.warmup
        elif progress.offline and not (draw.warmup or progress.fixed):
            gather(state, draw, permutation)

        if margin == NO_PERMUTATION:
            keep_labels(chosen)
            batch.flags[row] |= EXCLUDED
        batch.margin[row] = max(margin, 0.0)
        if refit:
            return row + 1
    return 0


@inner_kernel
def _raw_draw(batch: Batch, row: int, chain: int, sets: Array, progress: Record) -> RawDraw:
    warmup = bool(batch.flags[row] & WARMUP)
    return RawDraw(
        batch.features[row],
        batch.allocations[row],
        batch.probabilities[row],
        batch.logp[row],
        batch.signs[row],
        sets,
        chain,
        warmup,
        progress.offline,
        not (progress.fixed or progress.offline or (warmup and progress.seen > 0)),
        progress.learnt,
        progress.seen,
    )
