"""An evenly spaced sample of a run's draws, for the checks of its labels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamrelabel.components.cells import affordable_tables
from streamrelabel.components.evidence import Evidence
from streamrelabel.diagnostics.allocations import allocation_sets, as_positions, count_members
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.turns import on_circle

_KEPT_DRAWS = 4096
_OBSERVATIONS = 256  # of each label variable; a quarter as many of the probabilities
_DRAWS = (400, 2048)
_CELLS = 2**21


class Components(NamedTuple):
    """The published components of one label set, in a sample whose draws come chain by chain."""

    chains: Array  #: (draws,): each one's chain, numbered from 0
    permutation: Array  #: (draws, K)
    own: dict[str, Array]  #: (draws, K, values) for each variable
    cells: dict[str, Array]  #: (draws, values, K, K) for each variable that has this set on two axes
    signed: list[str]  #: the variables that change sign with a component
    memberships: dict[str, Array]  #: (draws, K, observations), from labels and probabilities
    shares: Array | None  #: (draws, K): of all the observations, if there are memberships
    counted: bool  #: the shares come from labels, so that an empty component has exactly 0
    sign_groups: tuple[int, ...] = ()  #: for each of `signed`, the bits of the groups that it is in
    angles: tuple[str, ...] = ()  #: the variables whose own values are places on a circle

    def as_sampled(self, published: Array) -> Array:
        """Put (draws, K, values) back in the sampler's order."""
        return np.take_along_axis(published, self.permutation.argsort(axis=1)[..., None], 1)

    def by_sign_group(self) -> list["Components"]:
        """The model has one sign for a component, so give it the groups in turn, and the others' sizes."""
        if max(self.sign_groups, default=1) == 1:
            return [self]
        masks, views = dict(zip(self.signed, self.sign_groups, strict=True)), []
        for mask in sorted({each for each in self.sign_groups if each.bit_count() == 1} or {0}):
            others = [name for name in masks if masks[name] != mask and name not in self.cells]
            signed = [name for name in masks if name not in others]
            own = self.own | {name: abs(self.own[name]) for name in others}
            views.append(self._replace(own=own, signed=signed, sign_groups=()))
        return views

    def evidence(self) -> tuple[Evidence, Array]:
        """Return the components as the model reads them, and a mark for each own value that has a sign."""
        draws, k = self.permutation.shape
        own = np.concatenate([np.empty((draws, k, 0)), *self.own.values()], axis=2).T
        # Between two signed components only the size of a cell counts, and one with itself has no sign.
        flips = [name in self.signed and name not in self.cells for name in self.own]
        signed = np.repeat(flips, [each.shape[2] for each in self.own.values()]).astype(bool)
        sizes = (abs(each) if name in self.signed else each for name, each in self.cells.items())
        cells = np.concatenate([np.empty((draws, 0, k, k)), *sizes], axis=1)[:, : affordable_tables(k)]
        members = np.hstack(
            [np.empty((draws, 0), int), *(m.argmax(axis=1) for m in self.memberships.values())]
        )
        absent = np.isnan(own).all(axis=0)
        usable = (np.isfinite(own) | absent).all(axis=(1, 2))
        cells = cells[:, (np.isfinite(cells) | (absent | absent[:, None]).T[:, None]).all(axis=(0, 2, 3))]
        empty = (self.shares == 0).T if self.counted and self.shares is not None else absent
        evidence = Evidence((own[usable].copy(),), np.moveaxis(cells, 0, -1).copy(), members.T)
        return evidence.without(empty), signed[usable]


class Sample(NamedTuple):
    published: Values  #: the diagnosed variables
    raw: list[Values]  #: for each chain, the variables that are diagnosed whole
    sets: dict[str, Components]
    signs: Array  #: (draws, slots): those that relabelling gave the sampler's components, group after group


class Sampler:
    """Keeps, for a few thousand draws, what the history lacks: the permutations and some allocations."""

    def __init__(self, layout: Layout, scalars: Scalars, history: History) -> None:
        self._layout, self._scalars, self._history = layout, scalars, history
        self._sets, self._observations = allocation_sets(layout), {}
        widths = {("permutation", letter): k for letter, k in layout.sets.items()}
        for name, letter in self._sets.items():
            variable, k = layout.schema[name], layout.sets[letter]
            if name in layout.labels:
                self._observations[name] = chosen = _some(variable.size, _OBSERVATIONS)
            else:
                self._observations[name] = chosen = _some(variable.shape[0], _OBSERVATIONS // 4)
            widths |= {("sizes", name): k, ("some", name): len(chosen) * (1 if name in layout.labels else k)}
        self._parts, self._bounds = list(widths), np.cumsum(list(widths.values()))
        # With no more room than the history, it never holds a draw that the history has dropped.
        self.extras = History(self._bounds[-1], min(_KEPT_DRAWS, history.capacity))

    def update(self, chain: int, before: int, values: Values, permutations: Mapping[str, Array]) -> None:
        """Take a chain's next raw draws, after its first `before`."""
        kept = self.extras.make_room(before, len(permutations[FIRST]))
        if not len(permutations[FIRST][kept]):
            return
        parts = [each[kept] for each in permutations.values()]
        for name, letter in self._sets.items():
            parts += self._relabelled(name, values[name][kept], permutations[letter][kept])
        self.extras.append(chain, before, np.hstack(parts))

    def take(self, numbers: list[int]) -> Sample:
        """Return a sample of the chains with these numbers, in this order."""
        scalars, history, extras, columns = self._scalars, self._history, self.extras, self._layout.columns
        cells = scalars.count + columns * (columns + sum(map(len, self._observations.values())))
        step = -(-extras.size // np.clip(_CELLS // cells, *_DRAWS))
        in_history, in_extras = history.places(max(numbers) + 1), extras.places(max(numbers) + 1)
        places = [in_history[number][:: step * extras.thinning // history.thinning] for number in numbers]
        chains = np.repeat(np.arange(len(numbers)), list(map(len, places)))
        table = history.read(np.arange(scalars.width), np.concatenate(places))
        rest = extras.read(
            np.arange(self._bounds[-1]), np.concatenate([in_extras[number][::step] for number in numbers])
        )
        parts = dict(zip(self._parts, np.split(rest.T, self._bounds[:-1], axis=1), strict=True))
        published, raw = scalars.as_values(table), scalars.as_values(table[scalars.raw_columns])
        whole = [
            name for name, variable in scalars.variables.items() if variable == self._layout.schema.get(name)
        ]
        sets = {letter: self._components(letter, chains, published, parts) for letter in self._layout.sets}
        return Sample(
            published,
            [{name: raw[name][chains == chain] for name in whole} for chain in range(len(numbers))],
            sets,
            self._signs(sets[FIRST], raw),
        )

    def _signs(self, components: Components, raw: Values) -> Array:
        """Read the signs off one variable of each group. For a rotation, they are those of its matrix."""
        signed = [each for each in self._scalars.components if each.signed and each.letters == (FIRST,)]
        signs = [np.empty((len(components.chains), 0))]
        for group in {each.signed: each for each in signed}.values():
            own, sent = components.own[group.name], group.by_component(raw, FIRST)
            if self._layout.options.rotate:
                products = (own @ sent).reshape(len(own), -1)
            else:
                products = (components.as_sampled(own) * sent.mT).sum(axis=2)
            signs.append(np.where(products < 0, -1.0, 1.0))
        return np.hstack(signs)

    def _relabelled(self, name: str, array: Array, permutation: Array) -> tuple[Array, Array]:
        """Return the components' sizes, and the allocations of the chosen observations."""
        chosen, k = self._observations[name], permutation.shape[1]
        if name in self._layout.labels:
            positions = as_positions(self._layout, name, array)
            new_labels = np.hstack([permutation.argsort(axis=1), np.full((len(array), 1), k)])
            sizes, some = count_members(positions, k), np.take_along_axis(new_labels, positions[:, chosen], 1)
        else:
            sizes, some = (
                np.nansum(array, axis=1),
                np.take_along_axis(array[:, chosen], permutation[:, None], 2),
            )
        return np.take_along_axis(sizes, permutation, 1), some.reshape(len(array), -1)

    def _memberships(self, name: str, kept: Array, k: int) -> Array:
        is_label = name in self._layout.labels
        return kept[:, None] == np.arange(k)[:, None] if is_label else kept.reshape(len(kept), -1, k).mT

    def _components(
        self, letter: str, chains: Array, published: Values, parts: dict[tuple[str, str], Array]
    ) -> Components:
        layout, k = self._layout, self._layout.sets[letter]
        groups = [group for group in self._scalars.components if letter in group.letters]
        own, cells = {group.name: group.by_component(published, letter).mT for group in groups}, {}
        periods = layout.angles.periods if layout.angles else {}
        angles = [group for group in groups if group.members[0] in periods]
        own |= {each.name: on_circle(own[each.name].mT, periods[each.members[0]]).mT for each in angles}
        for group in (group for group in groups if len(group.axes) > 1):
            ends, pairs = (group.letters[0], group.letters[-1]), group.by_pair(published)
            if ends == (letter, letter):
                cells[group.name] = pairs
            elif letter in ends:  # as well as sorted, the cells are read under the other set's labels
                lines = np.moveaxis(pairs, 2 + ends.index(letter), 1).reshape(len(pairs), k, -1)
                own[group.name] = np.concatenate([own[group.name], lines], axis=2)
        names = [name for name, each in self._sets.items() if each == letter]
        labels = [name for name in names if name in layout.labels]
        sizes = np.sum([parts["sizes", name] for name in labels or names], axis=0)
        if letter == FIRST:
            for name in (name for name in layout.complements if name in published):
                weight = published[name].reshape(len(chains), 1, -1)
                own[name] = np.concatenate([weight, 1 - weight], axis=1)
        return Components(
            chains=chains,
            permutation=parts["permutation", letter].astype(int),
            own=own,
            cells=cells,
            signed=[group.name for group in groups if group.signed and letter == FIRST],
            memberships={name: self._memberships(name, parts["some", name], k) for name in names},
            shares=sizes / sizes.sum(axis=1, keepdims=True) if names else None,
            counted=bool(labels),
            sign_groups=tuple(group.signed for group in groups if group.signed and letter == FIRST),
            angles=tuple(group.name for group in angles),
        )


def _some(count: int, most: int) -> Array:
    """Choose up to `most` of `count` observations: at random, since data sets often repeat in a cycle."""
    # A bit generator's stream is the same in every NumPy release, so a restored run keeps its choice.
    return np.sort(np.random.PCG64(0).random_raw(count).argsort()[:most])
