"""Each observation's probability of each component, gathered as relabelled draws pass."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrelabel.clustering.hidden_markov import markov_chain, pick, smooth, sums_to_one
from streamrelabel.diagnostics.allocations import Classification, as_positions
from streamrelabel.draws import FLAGGED, Array, ChainId, Choice, Chunk, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.methods.classify.mixture import NormalMixture
from streamrelabel.thinned import Thinned, WholeDraws

#: Gives probabilities (draws, observations, K) for values with a leading draw axis.
Classify = Callable[[Values], Array]

_KEPT_CELLS, _KEPT_DRAWS = 2**25, (1024, 16_384)  # of allocations, for the partition
_COMPUTED_CELLS, _COMPUTED_DRAWS = 2**26, (250, 4000)  # of probabilities that have to be worked out
_GLANCE_DRAWS = 100
_CELLS_AT_ONCE = 2**22
_HOW_TO_GIVE = (
    "nothing says which component each observation belongs to: give labels= (--labels) or probabilities= "
    "(--probabilities) if the draws hold them, model= for a PyMC, NumPyro or Stan mixture, or data= (--data) "
    "for a mixture or hidden Markov model of normals"
)


class Given(NamedTuple):
    """What can classify the observations, besides the draws themselves."""

    data: Array | None = None
    mixture: Mapping[str, str] | None = None
    classify: Classify | None = None
    observed: Array | None = None  #: the data that the draws came with, which need not be normal


class Memberships(NamedTuple):
    probability: Array  #: (observations, K)
    allocations: Array  #: (observations, draws), from 0; with no draws unless a partition is wanted
    source: str  #: what they were worked out from
    #: The variables whose elements are the observations, each with the axes that those lie along.
    axes: dict[str, tuple[int, ...]]


class Collector:
    """Takes raw draws with their choices. The first source that can classify the observations does.

    Args:
        of: a variable of labels or probabilities, or a label set's letter.
        thorough: keep allocations for a partition, and work out probabilities from many draws.
    """

    def __init__(
        self, layout: Layout, discard: int, given: Given, of: str = FIRST, *, thorough: bool = False
    ) -> None:
        self._layout, self._discard, self._thorough = layout, discard, thorough
        options, self._random = layout.options, np.random.default_rng(0)
        self.letter = (
            of if of in layout.sets and of not in layout.labels else layout.label_sets.get(of, FIRST)
        )
        is_whole = of == self.letter
        self._labels = [
            name
            for name, letter in layout.label_sets.items()
            if (letter if is_whole else name) == of and layout.schema[name].size
        ]
        self._sent = [
            group for group in layout.groups[::-1] if self._could_be_sent(group, None if is_whole else of)
        ]
        if not (is_whole or self._labels or self._sent):
            hint = did_you_mean(of, [*layout.labels, *filter(None, [options.probabilities]), *layout.sets])
            raise InputError(f"{of!r} is no variable of labels or probabilities, and no label set: {hint}")
        self.given = (
            Given()
            if of != FIRST
            else given._replace(data=options.data if given.data is None else given.data)
        )
        self._classification = Classification(layout)
        self._totals: dict[str, Array] = {}
        self._kept: dict[str | None, _Kept] = {}
        self._seen = 0
        self._whole: WholeDraws | None = None
        if self.given.data is not None or (self.given.classify and not self._labels):
            known = next(
                (each for each in (self.given.data, given.observed) if each is not None), np.empty(1000)
            )
            wanted = np.clip(
                _COMPUTED_CELLS // max(1, len(np.atleast_1d(known)) * layout.k), *_COMPUTED_DRAWS
            )
            self._whole = WholeDraws(int(wanted) if thorough else _GLANCE_DRAWS)

    def check(self) -> None:
        """Raise InputError now, if it is plain that nothing will classify the observations."""
        if not (self._labels or self._sent or self._whole):
            raise InputError(_HOW_TO_GIVE)

    def add(self, chunk: Chunk, choice: Choice) -> None:
        rows = np.flatnonzero(~chunk.is_early(self._discard) & (choice.flags & FLAGGED == 0))
        if not len(rows) or not (self._labels or self._sent or self._whole):
            return
        layout, is_all = self._layout, len(rows) == len(choice.flags)
        raw = chunk.values if is_all else {name: array[rows] for name, array in chunk.values.items()}
        choice = choice.rows(rows)
        values = layout.apply(raw, choice, labels=self._thorough or bool(self._whole))
        self._seen += len(rows)
        if self._labels:
            self._classification.update(raw, layout.permutations(choice))
            if self._thorough:
                positions = [as_positions(layout, name, values[name]) for name in self._labels]
                self._keep(None, chunk.chain, positions[0] if len(positions) == 1 else np.hstack(positions))
        for group in list(self._sent):
            sent = np.nan_to_num(group.by_component(values))
            if group is not layout.probabilities and not sums_to_one(sent, 2):
                self._sent.remove(group)
                continue
            self._totals[group.name] = self._totals.get(group.name, 0) + sent.sum(axis=0, dtype=float)
            if self._thorough and not self._labels:
                self._keep(group.name, chunk.chain, pick(sent, self._random))
        if self._whole:
            small = {name: each for name, each in values.items() if name not in layout.labels}
            self._whole.add(chunk._replace(values=small), np.arange(len(rows)))

    def result(self) -> Memberships:
        """Raises InputError, with what to give, if nothing can classify the observations."""
        if not self._seen and (self._labels or self._sent or self._whole):
            raise InputError("there are no usable draws after warm-up to classify the observations by")
        declared = self._layout.probabilities if self._layout.probabilities in self._sent else None
        if self._labels:
            return self._from_labels(declared)
        if declared:
            return self._from_sent(declared)
        if self.given.data is not None:
            return self._computed(self._normal(self.given.data), "the data, under a normal model")
        problem = _HOW_TO_GIVE
        if classify := self.given.classify:
            try:
                return self._computed(lambda values: self._picked(classify(values)), "the model")
            except InputError as error:
                problem = f"{error}. So {problem}"
        if self._sent:
            return self._from_sent(self._sent[0])
        raise InputError(problem)

    def normal_components(self) -> tuple[Array, Array, Array] | None:
        """Return some draws' weights, means and covariances, if the components are known to be normal.

        They are if the user says so by giving `data`, or if the model classifies as a normal mixture would.
        """
        data, classify = self.given.data, self.given.classify
        if not (self._whole and self._seen):
            return None
        values = {name: each[:: -(-len(each) // _GLANCE_DRAWS)] for name, each in self._draws.items()}
        with suppress(InputError):
            if data is not None:
                return self._mixture(data).moments(values)
            if classify and self.given.observed is not None:
                mixture, last = (
                    self._mixture(self.given.observed),
                    {n: each[-1:] for n, each in values.items()},
                )
                theirs, ours = (
                    np.log(each.clip(min=1e-30)) for each in (classify(last), mixture.probabilities(last)[0])
                )
                if theirs.shape == ours.shape and np.allclose(theirs, ours, rtol=1e-3, atol=1e-3):
                    return mixture.moments(values)
        return None

    @cached_property
    def is_series(self) -> bool:
        """Whether the draws have a transition matrix, so that the data are in order of time."""
        return bool(self._whole and self._seen and markov_chain(self._layout, self._draws))

    @cached_property
    def _draws(self) -> dict[str, Array]:
        assert self._whole
        chains = self._whole.chains()
        return {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}

    def _could_be_sent(self, group: Group, name: str | None) -> bool:
        """Whether a variable is the probabilities, or has their shape and may turn out to sum to 1."""
        is_shaped = (
            len(group.shape) == 2 and group.width > group.k > 1 and not (group.in_name or group.signed)
        )
        is_wanted = group.letters == (self.letter,) and name in (None, group.name)
        return is_wanted and (group is self._layout.probabilities or (is_shaped and not self._labels))

    def _keep(self, name: str | None, chain: ChainId, positions: Array) -> None:
        if name not in self._kept:
            self._kept[name] = _Kept(positions.shape[1], self._layout.sets[self.letter])
        self._kept[name].add(chain, positions)

    def _allocations(self, name: str | None, observations: int) -> Array:
        return self._kept[name].allocations() if name in self._kept else np.empty((observations, 0), np.uint8)

    def _from_labels(self, declared: Group | None) -> Memberships:
        """Probabilities of the same observations say what the labels do, with less noise."""
        shares, schema = self._classification.probabilities(), self._layout.schema
        probability = np.concatenate([shares[n].reshape(schema[n].size, -1) for n in self._labels])
        if declared and declared.width == len(probability):
            probability = self._from_sent(declared).probability
        axes = {name: tuple(range(len(schema[name].shape))) for name in self._labels}
        source = f"the labels {', '.join(self._labels)}"
        return Memberships(probability, self._allocations(None, len(probability)), source, axes)

    def _from_sent(self, group: Group) -> Memberships:
        totals = self._totals[group.name]
        with np.errstate(invalid="ignore"):
            probability = totals / totals.sum(axis=1, keepdims=True)
        allocations, source = self._allocations(group.name, len(totals)), f"the probabilities {group.name}"
        return Memberships(probability, allocations, source, {group.name: (1 - group.axes[0],)})

    def _computed(self, classify: Callable[[Values], tuple[Array, Array]], source: str) -> Memberships:
        draws, k = self._draws, self._layout.k
        _, observations, found = classify({name: each[:1] for name, each in draws.items()})[0].shape
        if found != k:
            raise InputError(f"the model has {found} components, but the draws have {k}")
        totals, kept = np.zeros((observations, k)), _Kept(observations, k)
        step = max(1, _CELLS_AT_ONCE // totals.size)
        for start in range(0, len(next(iter(draws.values()))), step):
            probabilities, labels = classify(
                {name: each[start : start + step] for name, each in draws.items()}
            )
            totals += probabilities.sum(axis=0)
            kept.add(0, labels[: None if self._thorough else 0])
        if not totals.any():
            raise InputError(f"no draw classifies the observations by {source}: check its variables' roles")
        return Memberships(totals / totals.sum(axis=1, keepdims=True), kept.allocations(), source, {})

    def _picked(self, probabilities: Array) -> tuple[Array, Array]:
        probabilities = probabilities[np.isfinite(probabilities).all(axis=(1, 2))]
        return probabilities, pick(probabilities, self._random)

    def _mixture(self, data: Array) -> NormalMixture:
        layout = self._layout
        options = dataclasses.replace(layout.options, mixture=self.given.mixture or layout.options.mixture)
        return NormalMixture(Layout(layout.schema, options), data, weighted=not self.is_series)

    def _normal(self, data: Array) -> Callable[[Values], tuple[Array, Array]]:
        mixture = self._mixture(data)

        def classify(values: Values) -> tuple[Array, Array]:
            probabilities, valid = mixture.probabilities(values)
            if not (self.is_series and (chain := markov_chain(self._layout, values))):
                return self._picked(probabilities[valid])
            return smooth(chain[0][valid], chain[1][valid], probabilities[valid], self._random)

        return classify


class _Kept:
    """An even sample of the draws' allocations, each in a byte where K allows."""

    def __init__(self, observations: int, k: int) -> None:
        capacity = int(np.clip(_KEPT_CELLS // observations, *_KEPT_DRAWS))
        self._sample = Thinned(observations, capacity, np.uint8 if k < 256 else np.int16)
        self._seen = Counter[ChainId]()

    def add(self, chain: ChainId, positions: Array) -> None:
        self._sample.add(0, self._seen[chain], positions)
        self._seen[chain] += len(positions)

    def allocations(self) -> Array:
        return self._sample.packed()
