"""Find the sets of labels that a sample shows to switch, without knowing which variables carry them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import bdtrc

from streamrelabel.draws import Array, Values
from streamrelabel.layout.inference import priors
from streamrelabel.layout.inference.alignment import LEAST_DRAWS, Alignment, affordable_features, align
from streamrelabel.layout.inference.readings import LETTERS, SHARED, Reading, features_of, fit_of, readings_of
from streamrelabel.layout.inference.sticks import sticks_among
from streamrelabel.layout.inference.terms import Term, terms_of

#: Terms that are aligned together, each read as carrying label set 0.
Members: TypeAlias = dict[Term, Reading]

_SAMPLE_DRAWS = 600
_SAMPLE_VALUES = 2**21
_LEAST_IN_A_CHAIN = 4
_MOSTLY = 0.95
_MOST_TRIALS = 32
_CHANCE = 1e-4
_LEFT_BY_A_SWITCH = 0.1  # of the squared distance between two stretches, once they are aligned
_LEAST_LABELS = 6  # fewer whole numbers than this have gaps between them by chance
_LOSS_IN_ONE_SET = 0.25  # the share of its gain that a term may lose by being aligned with others


class LabelSet(NamedTuple):
    members: Members
    alignment: Alignment


def draws_wanted(values_in_a_draw: int) -> int:
    """Return how many draws inference looks at, over all the chains."""
    return int(np.clip(_SAMPLE_VALUES // max(values_in_a_draw, 1), 2 * LEAST_DRAWS, _SAMPLE_DRAWS))


class Sample(NamedTuple):
    """The terms of some draws, which are in the order of their chains."""

    terms: list[Term]  #: without stick-breaking fractions
    chain: Array  #: each draw's chain, numbered from 0
    label_base: int

    @classmethod
    def of(cls, chains: Sequence[Values], dims: Mapping[str, Sequence[str]], label_base: int) -> "Sample":
        """Take evenly spaced draws from each chain."""
        chains = [chain for chain in chains if chain and len(next(iter(chain.values())))]
        if not chains:
            return cls([], np.zeros(0, int), label_base)
        wanted = draws_wanted(sum(array[0].size for array in chains[0].values()))
        chains = chains[:: -(-len(chains) * _LEAST_IN_A_CHAIN // wanted)]
        lengths = [len(next(iter(chain.values()))) for chain in chains]
        rows = [np.linspace(0, n - 1, min(n, wanted // len(chains))).astype(int) for n in lengths]
        values = {
            name: np.concatenate([chain[name][each] for chain, each in zip(chains, rows, strict=True)])
            for name in chains[0]
        }
        finite = [np.isfinite(array).all(axis=tuple(range(1, array.ndim))) for array in values.values()]
        # A value that is often missing is filled in. Where that is rare, the draw is left out.
        usable = np.all([each | (each.mean() < _MOSTLY) for each in finite], axis=0)
        usable |= usable.mean() < 1 / 2
        terms = terms_of({name: array[usable] for name, array in values.items()}, dims)
        sticks = sticks_among(terms)
        numbers = np.repeat(np.arange(len(rows)), list(map(len, rows)))[usable]
        return cls([term for term in terms if term not in sticks], numbers, label_base)

    def features(self, members: Members, k: int) -> Array:
        """Return (draws, features, K), of which each term gives an equal share of as many as is cheap."""
        allowed = affordable_features(len(self.chain), k)
        parts = [features_of(term, reading, k) for term, reading in list(members.items())[:allowed]]
        share = max(allowed // len(parts), 1)
        return np.concatenate([part[:, :: -(-part.shape[1] // share)] for part in parts], axis=1)

    def align(self, members: Members, k: int) -> LabelSet:
        return LabelSet(members, align(self.features(members, k), self.chain))

    def usual_reading(self, term: Term, k: int) -> Reading:
        readings = [each for each in readings_of(term, [k], self.label_base) if each.is_alignable]
        return next((each for each in readings if priors.is_usual(term, each, [k], self.terms)), SHARED)


def find_label_sets(sample: Sample, sizes: Sequence[int]) -> list[LabelSet]:
    """Return the label sets that are seen to switch, the clearest first. `sizes` are the Ks to try."""
    trials = [trial for trial in _trials(sample, sizes) if trial.alignment.shows_switching]
    trials = [trial for trial in trials if _gain(trial.members, trial.alignment) > 0]
    agrees = {id(trial): _chains_agree(trial, sample.chain) for trial in trials}
    trials = [trial for trial in trials if agrees[id(trial)] or _explains_a_difference(trial, sample.chain)]
    trials.sort(key=lambda trial: (agrees[id(trial)], _gain(trial.members, trial.alignment)), reverse=True)
    label_sets: list[LabelSet] = []
    placed: set[Term] = set()
    for trial in trials:
        if not placed.isdisjoint(trial.members):
            continue
        for number, known in enumerate(label_sets):
            if merged := _merged(sample, known, trial):
                label_sets[number] = merged
                break
        else:
            if label_sets and (not agrees[id(trial)] or len(label_sets) == len(LETTERS)):
                continue
            label_sets.append(trial)
        placed.update(trial.members)
    return label_sets


def _trials(sample: Sample, sizes: Sequence[int]) -> Iterator[LabelSet]:
    """Align each term alone, in each way. Then align together those that overlap when alone."""
    left = _MOST_TRIALS
    for k in sizes:
        overlapping: Members = {}
        candidates = [(term, each) for term in sample.terms for each in _leading_readings(sample, term, k)]
        candidates.sort(key=lambda pair: not priors.is_usual(pair[0], pair[1], [k], sample.terms))
        for term, reading in candidates[: max(left // 2, 2)]:
            left -= 1
            yield (trial := sample.align({term: reading}, k))
            if trial.alignment.groups < k and reading == sample.usual_reading(term, k):
                overlapping[term] = reading
        if len(overlapping) > 1:
            yield sample.align(overlapping, k)
        for term in [term for term in overlapping if _could_join_two_sets(term, sizes)][:2]:
            # Sorted along its other axis, the term no longer depends on a second set's labels.
            axis = term.shape.index(k)
            ordered = replace(term, sample=np.sort(term.draws, axis=2 - axis))
            yield sample.align({ordered: overlapping[term]}, k)


def _could_join_two_sets(term: Term, sizes: Sequence[int]) -> bool:
    return (
        len(term.shape) == len(set(term.shape)) == 2 and set(term.shape) <= set(sizes) and not term.is_whole
    )


def _leading_readings(sample: Sample, term: Term, k: int) -> Iterator[Reading]:
    """Yield the readings under which a term could show switching on its own."""
    if term.is_constant:
        return
    for reading in readings_of(term, [k], sample.label_base):
        if reading.role == "labels":
            if term.draws[0].size >= _LEAST_LABELS * (1 if term.is_allocations else 5):
                yield reading
        elif reading != SHARED and reading.is_alignable and not term.is_whole:
            yield reading


def _score(members: Members, alignment: Alignment) -> float:
    return sum(fit_of(term, reading, [alignment.permutation]).score for term, reading in members.items())


def _gain(members: Members, alignment: Alignment) -> float:
    return _score(members, alignment) - _score(dict.fromkeys(members, SHARED), alignment)


def _merged(sample: Sample, first: LabelSet, second: LabelSet) -> LabelSet | None:
    """Return the two as one label set, if one permutation serves both about as well as their own."""
    if first.alignment.k != second.alignment.k:
        return None
    merged = sample.align(first.members | second.members, first.alignment.k)
    if _travel_together(first.alignment.permutation, second.alignment.permutation):
        return merged if merged.alignment.shows_switching else merged._replace(alignment=first.alignment)
    for members, own in (first, second):
        if _gain(members, merged.alignment) < (1 - _LOSS_IN_ONE_SET) * _gain(members, own):
            return None
    return merged


def _travel_together(first: Array, second: Array) -> bool:
    """Whether a label of each goes to the same slot at the same draw, again and again.

    Components that overlap are aligned a little differently by each variable, but their clear moves agree.
    Of two label sets' moves, at most a quarter would agree by chance.
    """
    moves = [np.diff(each, axis=0) != 0 for each in (first, second)]
    together = (moves[0][:, :, None] & moves[1][:, None] & (first[1:, :, None] == second[1:, None])).sum(
        axis=0
    )
    fewer = np.minimum(moves[0].sum(axis=0)[:, None], moves[1].sum(axis=0))
    return bool(
        ((2 * together > fewer) & (bdtrc(together - 1, fewer, 0.25) < _CHANCE / first.shape[1] ** 2)).any()
    )


def _chains_agree(label_set: LabelSet, chain: Array) -> bool:
    """Whether the chains' medians differ little, once aligned, beside the spread within the chains."""
    fits = [fit_of(*member, [label_set.alignment.permutation]) for member in label_set.members.items()]
    chains = np.split(np.hstack([fit.cells for fit in fits]), np.flatnonzero(np.diff(chain)) + 1)
    between = np.std([np.median(each, axis=0) for each in chains], axis=0)
    within = np.mean([each.std(axis=0) for each in chains], axis=0)
    return bool((between > within).mean() < 0.1)


def _explains_a_difference(label_set: LabelSet, chain: Array) -> bool:
    """Whether the alignment removes nearly all the difference between some two stretches of the chains.

    Items whose origin or unit differs between chains can also be brought a little closer by exchanging them.
    """
    permutation = label_set.alignment.permutation
    _, stretch, sizes = np.unique(np.c_[chain, permutation], axis=0, return_inverse=True, return_counts=True)
    longest = np.argsort(-sizes)[:_MOST_TRIALS]
    longest = longest[sizes[longest] >= _LEAST_IN_A_CHAIN]
    if sizes[longest].sum() < len(chain) / 2:  # the labels switch too often for any stretch to be long
        return True
    raw, aligned = (
        np.hstack([fit_of(term, each, [permutation]).cells for term, each in members.items()])
        for members in (dict.fromkeys(label_set.members, SHARED), label_set.members)
    )
    before, after = (
        pdist([cells[stretch.ravel() == each].mean(axis=0) / _spread(raw) for each in longest], "sqeuclidean")
        for cells in (raw, aligned)
    )
    return bool((after < _LEFT_BY_A_SWITCH * before).any())


def _spread(cells: Array) -> Array:
    spread: Array = cells.std(axis=0)
    return np.where(spread > 0, spread, 1)
