"""An evenly spaced sample of a run's draws, for the checks of its labels."""

from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.shares import as_positions, count_members
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout

_KEPT_DRAWS = 4096
_OBSERVATIONS = 256  # of each label variable; a quarter as many of the probabilities
_DRAWS = (400, 2048)
_CELLS = 2**21


class Components(NamedTuple):
    """The published components of a sample's draws, which come chain by chain."""

    chains: Array  #: (draws,): each one's chain, numbered from 0
    permutation: Array  #: (draws, K)
    own: dict[str, Array]  #: (draws, K, values) for each variable
    cells: dict[str, Array]  #: (draws, values, K, K) for each variable with two label axes
    memberships: dict[str, Array]  #: (draws, K, observations) for labels and probabilities
    shares: Array | None  #: (draws, K): of all the observations, if there are labels or probabilities


class Sample(NamedTuple):
    published: Values
    raw: Values
    components: Components


class Sampler:
    """Keeps, for a few thousand draws, what the history lacks: the permutation and some allocations."""

    def __init__(self, layout: Layout, scalars: Scalars, history: History) -> None:
        self._layout, self._scalars, self._history = layout, scalars, history
        schema, k = layout.schema, layout.k
        self._observations = {name: _spread(schema[name].size, _OBSERVATIONS) for name in layout.labels}
        if name := layout.options.probabilities:
            self._observations[name] = _spread(schema[name].shape[0], _OBSERVATIONS // 4)
        self._observations = {name: chosen for name, chosen in self._observations.items() if len(chosen)}
        widths = [
            len(each) * (1 if name in layout.labels else k) for name, each in self._observations.items()
        ]
        self._bounds = np.cumsum([k, k, *widths])
        # With no more room than the history, it never holds a draw that the history has dropped.
        self.extras = History(self._bounds[-1], min(_KEPT_DRAWS, history.capacity))

    def update(self, chain: int, before: int, values: Values, permutation: Array) -> None:
        """Take a chain's next raw draws, after its first `before`."""
        layout, kept = self._layout, self.extras.make_room(before, len(permutation))
        if not len(permutation := permutation[kept].astype(np.intp)):
            return
        sizes, allocations = np.zeros(permutation.shape), []
        for name, observations in self._observations.items():
            array = values[name][kept]
            if name in layout.labels:
                positions = as_positions(layout, array)
                sizes += count_members(positions, layout.k)
                new_labels = np.pad(permutation.argsort(axis=1), [(0, 0), (0, 1)], constant_values=layout.k)
                allocations.append(np.take_along_axis(new_labels, positions[:, observations], 1))
            else:
                sizes += 0 if layout.labels else np.nansum(array, axis=1)
                relabelled = np.take_along_axis(array[:, observations], permutation[:, None, :], 2)
                allocations.append(relabelled.reshape(len(array), -1))
        self.extras.append(
            chain, before, np.hstack([permutation, np.take_along_axis(sizes, permutation, 1), *allocations])
        )

    def take(self, numbers: list[int]) -> Sample:
        """Return a sample of the chains with these numbers, in this order."""
        scalars, history, extras, k = self._scalars, self._history, self.extras, self._layout.k
        cells = scalars.count + k * (k + sum(map(len, self._observations.values())))
        step = -(-extras.size // np.clip(_CELLS // cells, *_DRAWS))
        in_history, in_extras = history.places(max(numbers) + 1), extras.places(max(numbers) + 1)
        places = [in_history[number][:: step * extras.thinning // history.thinning] for number in numbers]
        chains = np.repeat(np.arange(len(numbers)), list(map(len, places)))
        table = history.read(np.arange(scalars.width), np.concatenate(places))
        rest = extras.read(
            np.arange(self._bounds[-1]), np.concatenate([in_extras[number][::step] for number in numbers])
        )
        permutation, sizes, *allocations = np.split(rest.T, self._bounds[:-1], axis=1)

        own, between, memberships = {}, {}, {}
        for name, array in scalars.arrays.items():
            if name not in (*self._observations, *scalars.derived):
                own[name] = table[np.einsum(array, [0, *[1] * (array.ndim - 1)], [0, 1])].T
            if array.ndim == 3:
                between[name] = np.moveaxis(table[array], -1, 0)
        for name, array in zip(self._observations, allocations, strict=True):
            is_label = name in self._layout.labels
            memberships[name] = (
                array[:, None, :] == np.arange(k)[:, None]
                if is_label
                else array.reshape(len(array), -1, k).swapaxes(1, 2)
            )
        shares = sizes / sizes.sum(axis=1, keepdims=True) if memberships else None
        components = Components(chains, permutation.astype(int), own, between, memberships, shares)
        return Sample(scalars.as_values(table), scalars.as_values(table[scalars.raw_columns]), components)


def _spread(count: int, most: int) -> Array:
    """Choose up to `most` of `count` observations: at random, since data sets often repeat in a cycle."""
    # A bit generator's stream is the same in every NumPy release, so a restored run keeps its choice.
    return np.sort(np.random.PCG64(0).random_raw(count).argsort()[:most])
