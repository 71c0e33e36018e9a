"""What all methods share: which draws a reference learns from, and when it has settled.

The first draw defines the labels. Warm-up hands on its labels and is then forgotten. Early draws are
`provisional`. Offline, the reference stands still.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import EXCLUDED, PROVISIONAL, WARMUP, Array

#: A reference has settled once it has seen this many draws past warm-up, which is the most that Zhu and Fan
#: suggest for a start. Until then draws are PROVISIONAL.
SETTLING_DRAWS = 100


class Batch(NamedTuple):
    """Successive valid draws of one chain, and room for the method's answer.

    All arrays are C-contiguous and have these very types. An input that the method does not read may be
    empty along its second axis.
    """

    features: Array  #: float64 (draws, features, K), finite though perhaps huge
    allocations: Array  #: int16 (draws, observations), from 0
    probabilities: Array  #: float64 (draws, observations, K)
    logp: Array  #: float64 (draws,), NaN where the sampler gave none
    flags: Array  #: uint8 (draws,); the driver reads WARMUP and adds PROVISIONAL; a method may add EXCLUDED
    permutation: Array  #: int64 (draws, K); the identity for an EXCLUDED draw
    margin: Array  #: float32 (draws,)
    signs: Array  #: float64 (draws, groups, K) of 1, which a method of signs changes; or (draws, 0)

    def rows(self, which: slice | Array) -> "Batch":
        """Return some of the draws: views for a slice, copies for a mask."""
        return Batch(*(array[which] for array in self))


class Stage(NamedTuple):
    """What a method is to do with each draw of a batch."""

    choosing: bool  #: fill in its permutation and margin; otherwise the permutation is given
    learning: bool  #: then update the reference with it
    gathering: bool  #: or, in an offline pass, add it to what the next pass's reference is fitted to
    first: bool  #: the batch is the one draw that starts the reference: of warm-up, or of the draws after it
    warmup: bool
    offline: bool
    chain: int  #: numbered from 0, in order of first appearance
    learnt: int  #: the draws behind the reference, before this batch; warm-up only until a real one comes


class Driver:
    """Cuts a run's draws into batches of one `Stage`. A `fixed` reference is given, and learns nothing."""

    def __init__(self, *, fixed: bool) -> None:
        self.fixed, self.offline = fixed, False
        self.learnt = 0
        self.seen = 0  #: how many draws past warm-up have been learnt from

    def run(self, follow: Callable[[Batch, Stage], None], chain: int, batch: Batch, published: bool) -> None:
        """Have a method `follow` the draws. Permutations that were `published` overrule its own."""
        count, start = len(batch.flags), 0
        marks = WARMUP | EXCLUDED if published else WARMUP
        changes = (np.flatnonzero(np.diff(batch.flags & marks)) + 1).tolist() if count > 1 else []
        for end in [*changes, count]:
            while start < end:
                stage = self._stage(chain, batch.flags.item(start), published)
                stop = start + 1 if stage.first else end
                part = batch if stop - start == count else batch.rows(slice(start, stop))
                if not (published or stage.choosing):
                    part.permutation[:], part.margin[:] = np.arange(part.permutation.shape[1]), 1
                follow(part, stage)
                self._count(part.flags, stage)
                start = stop

    def _stage(self, chain: int, flags: int, published: bool) -> Stage:
        warmup = bool(flags & WARMUP)
        # An excluded draw was published as it was sent, which says nothing of its labels.
        choosing = (self.fixed or self.learnt > 0) and (not published or bool(flags & EXCLUDED))
        learning = not (self.fixed or self.offline or (warmup and self.seen > 0))
        gathering = self.offline and not (warmup or self.fixed)
        first = learning and (self.learnt if warmup else self.seen) == 0
        return Stage(choosing, learning, gathering, first, warmup, self.offline, chain, self.learnt)

    def _count(self, flags: Array, stage: Stage) -> None:
        if self.seen < SETTLING_DRAWS and not (self.fixed or self.offline):
            flags[: None if stage.warmup else SETTLING_DRAWS - self.seen] |= PROVISIONAL
        if stage.learning:
            self.seen += 0 if stage.warmup else len(flags)
            self.learnt = self.seen or self.learnt + len(flags)
