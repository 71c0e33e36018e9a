"""Doing no harm: where a chain keeps one labelling and tells two components apart, their draws stay put.

Two components that a prior identifies may overlap so far that an exchange would lower the cost of one draw
in four. Making those exchanges would sort them, and bias both. So for each pair of a chain's components we
follow a walk: up when a draw favours the chain's own labelling, down when it favours the exchange. The
sampler tells the pair apart if

- the walk has climbed far higher than it has ever fallen, which takes a drift, however correlated it is;
- it is not now falling further than it used to, as it would after a switch; and
- the draws that favour the exchange do so weakly. Had the labels switched, they would be as sure as the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.methods.robust.old_compiled import inner_kernel
from streamrelabel.methods.robust.pairs import Pairs, cost_of_two, is_same, total_cost

_MOST_LABELS = 64
_DECISIVE = 4.0  # a cost of ten nats: a draw that saves this much has switched
_MOST_SWITCHES = 10
_PROBATION = 100  # draws without a switch, for each switch that a chain has had on average
_CLIMB = 6  # a walk without a drift climbs six times its deepest fall once in e⁶ tries
_WEAKER = 0.8
_UNSURE_DRAWS = 10  # until the reference has these, a disagreement with it proves nothing

_CHAIN = np.dtype([(name, int) for name in ("length", "age", "switches", "contests", "place")])
_WALK = np.dtype(
    [(name, np.float32) for name in ("gained", "lost")]
    + [(name, np.int32) for name in ("ups", "downs", "falls", "peak", "deepest", "usual")]
)


class Habits(NamedTuple):
    #: Each chain's `length`; its `age` and `contests` since the last of its `switches`; its offline `place`.
    counts: Array
    labelling: Array  #: (chains, K): the permutation that each chain keeps
    #: (chains, pairs of columns). Since the first fall: the cost `gained` in the `ups` and `lost` in the
    #: `downs`. Since the last switch: all the `falls`, the `peak`, the `deepest` fall, and the `usual` one,
    #: which was the deepest when the walk last stood at its peak.
    walks: Array


def new_habits(k: int) -> Habits:
    pairs = k * (k - 1) // 2 if k <= _MOST_LABELS else 0
    return Habits(np.zeros(0, _CHAIN), np.zeros((0, k), np.int64), np.zeros((0, pairs), _WALK))


@inner_kernel
def keep_labelling(habits: Habits, draw: Any, pairs: Pairs | None, cost: Array, permutation: Array) -> bool:
    """Learn from the permutation of least cost, then undo its harmful exchanges. Say if there were any."""
    chain, own, walks = habits.counts[draw.chain], habits.labelling[draw.chain], habits.walks[draw.chain]
    chain.place += draw.offline and not draw.warmup
    if draw.warmup or chain.length == 0 or chain.switches > _MOST_SWITCHES or not len(walks):
        return False
    agreed = is_same(permutation, own)
    switched = not agreed and total_cost(pairs, cost, own) - total_cost(pairs, cost, permutation) > _DECISIVE
    if draw.learning:
        if switched or draw.learnt < _UNSURE_DRAWS:
            chain.switches += draw.learnt >= _UNSURE_DRAWS
            chain.age = 0
        elif chain.contests or not agreed:
            _walk(chain, own, walks, pairs, cost, agreed)
        else:
            chain.age += 1
    before_switch = draw.offline and chain.switches and chain.place <= chain.length - chain.age
    if agreed or switched or before_switch or chain.age <= _PROBATION * _switches_a_chain(habits.counts):
        return False
    undone = False
    for label in range(len(own)):
        if permutation[label] != own[label] and _is_told_apart(
            walks[_pair(permutation[label], own[label])], chain.age
        ):
            other = 0
            while permutation[other] != own[label]:
                other += 1
            permutation[label], permutation[other], undone = own[label], permutation[label], True
    return undone


@inner_kernel
def note_labelling(habits: Habits, number: int, permutation: Array) -> None:
    """Count a draw. A chain with no labelling of any age takes the draw's."""
    chain, walks = habits.counts[number], habits.walks[number]
    chain.length += 1
    if chain.age == 0:
        for label in range(len(permutation)):
            habits.labelling[number, label] = permutation[label]
        for pair in range(len(walks) if chain.contests else 0):
            walk = walks[pair]
            walk.gained = walk.lost = walk.ups = walk.downs = walk.falls = walk.peak = walk.deepest = 0
        chain.contests = 0


@inner_kernel
def _walk(chain: Any, own: Array, walks: Array, pairs: Pairs | None, cost: Array, agreed: bool) -> None:
    for label in range(len(own)):
        for other in range(label):
            walk = walks[_pair(own[label], own[other])]
            if agreed and not walk.peak:
                continue
            rise = cost_of_two(pairs, cost, own, label, other, np.True_)
            rise -= cost_of_two(pairs, cost, own, label, other, np.False_)
            if rise < 0:
                height = chain.age - 2 * walk.falls
                if height >= walk.peak - 1:
                    walk.peak, walk.usual = height + 1, walk.deepest
                walk.deepest = max(walk.deepest, walk.peak - height)
                walk.falls, walk.downs, walk.lost = walk.falls + 1, walk.downs + 1, walk.lost - rise
                chain.contests += 1
                if height <= 0:  # most draws favour the exchange, so that is the chain's labelling
                    own[label], own[other] = own[other], own[label]
                    walk.falls, walk.peak = chain.age + 1 - walk.falls, 2
                    walk.gained = walk.lost = walk.ups = walk.downs = 0
            elif rise > 0 and walk.peak:
                walk.ups, walk.gained = walk.ups + 1, walk.gained + rise
    chain.age += 1


@inner_kernel
def _switches_a_chain(counts: Array) -> float:
    switches = chains = 0
    for number in range(len(counts)):
        switches, chains = switches + counts[number].switches, chains + (counts[number].length > 0)
    return switches / chains


@inner_kernel
def _is_told_apart(walk: Any, age: int) -> bool:
    height = age - 2 * walk.falls
    climbed = height > _CLIMB * (walk.deepest + 1) and walk.peak - height <= 2 * (walk.usual + 1)
    return climbed and walk.lost * walk.ups < _WEAKER * walk.gained * walk.downs


@inner_kernel
def _pair(one: int, other: int) -> int:
    high = max(one, other)
    return high * (high - 1) // 2 + min(one, other)
