"""The diagnosed numbers of a draw, laid out as one row."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from streamrelabel.diagnostics.derived import PRODUCT, Derived
from streamrelabel.diagnostics.selection import families, resolve, select
from streamrelabel.draws import Array, Choice, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.own_names import OwnNames, subscripted
from streamrelabel.layout.schema import LOG_LIKELIHOOD, Variable, is_the_samplers


class Scalars:
    """A run's diagnosed scalars, in the order of its variables.

    A row holds them as published, then logp, then the raw values of those that relabelling can change.
    """

    def __init__(self, layout: Layout, monitor: tuple[str, ...], naming: Naming | None = None) -> None:
        self._layout, self.derived, self.own = layout, Derived(layout), OwnNames(layout, naming)
        everything, groups = {**layout.schema, **self.derived.schema}, [*layout.groups, *self.derived.groups]
        named = resolve(monitor, everything, layout, self.own, self._derived_name)
        self._grids, self.left_out = select(families(everything, groups), layout, named)
        #: The diagnosed variables, each with the shape of its diagnosed part.
        self.variables = {
            name: variable._replace(shape=tuple(map(len, self._grids[name])))
            for name, variable in everything.items()
            if name in self._grids
        }
        self._cut = {name for name, variable in self.variables.items() if variable != everything[name]}
        self.spans = _lay_out(list(self.variables.values()))
        self.count = sum(variable.size for variable in self.variables.values())
        self._groups = [self._cut_group(group) for group in groups if group.members[0] in self.variables]
        #: The model's own component variables, as far as they are diagnosed.
        self.components = [
            self._cut_group(group) for group in layout.components if group.members[0] in self.variables
        ]

        changed = layout.changed | {name for group in groups for name in group.members}
        moving = [variable for name, variable in self.variables.items() if name in changed]
        self._raw_spans = _lay_out(moving, self.count + 1)
        self.width = self.count + 1 + sum(variable.size for variable in moving)
        #: The column that holds each scalar, and logp, as it was sent.
        self.raw_columns = np.arange(self.count + 1)
        for name, span in self._raw_spans.items():
            self.raw_columns[self.spans[name]] = np.arange(span.start, span.stop)

        #: Which scalars the criteria apply to, and which of them `monitor` names one by one.
        self.monitored, self.singled_out = np.full(self.count, not monitor), np.zeros(self.count, bool)
        self.monitored[self.spans.get(PRODUCT, slice(0))] = False  # it passes if the loadings do
        for name in self.spans.keys() & set(layout.passed_through):
            if is_the_samplers(name) or name == LOG_LIKELIHOOD:
                self.monitored[self.spans[name]] = False
        for name, indices in named.items():
            for index in indices:
                scalars = self._numbers(name)[tuple(map(np.searchsorted, self._grids[name], index))]
                self.monitored[scalars] = True
                self.singled_out[scalars] |= bool(index)

        #: Marks the columns in which NaN stands for an absent component.
        self.padded = np.zeros(self.width, bool)
        if layout.options.padded:
            labelled = np.flatnonzero(self.labels[0] >= 0)
            self.padded[labelled] = self.padded[self.raw_columns[labelled]] = True

    @cached_property
    def elements(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each scalar's variable, and its index there."""
        return [
            (name, index)
            for name in self.variables
            for index in itertools.product(*(positions.tolist() for positions in self._positions(name)))
        ]

    @cached_property
    def plain_names(self) -> list[str]:
        """The names that count from 0, whatever the user's do."""
        return list(itertools.starmap(subscripted, self.elements))

    @cached_property
    def names(self) -> list[str]:
        """The user's own names."""
        return [
            (self.own.scalar if name in self._layout.schema else self._derived_name)(name, index)
            for name, index in self.elements
        ]

    @cached_property
    def resolutions(self) -> Array:
        """The relative rounding error of each scalar's type."""
        kinds = [np.finfo(v.dtype).eps if v.dtype.kind == "f" else 0 for v in self.variables.values()]
        return np.repeat(np.array(kinds, float), [variable.size for variable in self.variables.values()])

    @cached_property
    def owners(self) -> list[str]:
        """The variable of each scalar."""
        return [name for name, variable in self.variables.items() for _ in range(variable.size)]

    @cached_property
    def labels(self) -> Array:
        """The labels of each scalar, shape (label axes, scalars), with -1 for each that it lacks.

        They are counted through all the label sets, as the layout's columns are.
        """
        labels = np.full((max([1, *(len(group.axes) for group in self._groups)]), self.count), -1)
        for group in self._groups:
            numbers = self._stack(group)
            positions = np.indices(numbers.shape)
            positions[group.axes[-1]] += group.shape != numbers.shape and group.implied_at == 0
            for slot, (axis, letter) in enumerate(zip(group.axes, group.letters, strict=True)):
                labels[slot, numbers] = self._layout.spans[letter].start + positions[axis]
        return labels

    @cached_property
    def single_labels(self) -> list[int | None]:
        """The component of each scalar that belongs to just one, of the set k."""
        first = self.labels[0]
        single = ((self.labels == first) | (self.labels < 0)).all(axis=0) & (first < self._layout.k)
        return [label if label >= 0 else None for label in np.where(single, first, -1).tolist()]

    @cached_property
    def exchanged(self) -> list[Array]:
        """Sets of scalars whose values a choice only exchanges, in arrays of shape (sets, components)."""
        plain = [
            each for each in self._groups if len(set(each.letters)) == 1 and not (each.signed or each.implied)
        ]
        # The turns that an angle is given depend on its label.
        angles = self._layout.angles.variables if self._layout.angles else ()
        plain = [each for each in plain if each.members[0] not in angles]
        return [
            group.by_component({name: self._numbers(name)[None] for name in group.members})[0]
            for group in plain
        ]

    def rows(self, values: Values, logp: Array, choice: Choice) -> Array:
        """Return raw draws as rows, shape (draws, width)."""
        layout = self._layout
        raw = {**values, **(layout.padding.apply(values, layout.parts(choice)) if layout.padding else {})}
        raw |= self.derived.measure(raw)
        with_labels = not self.variables.keys().isdisjoint(layout.labels)
        published = raw | layout.apply(values, choice, labels=with_labels)
        if PRODUCT in raw and (layout.options.centred or layout.options.scaled):
            published[PRODUCT] = self.derived.measure(published)[PRODUCT]
        for group in self.derived.groups:
            permutation = layout.permutations(choice)[group.letters[0]]
            published[group.name] = np.take_along_axis(raw[group.name], permutation, 1)
        rows = np.empty((len(logp), self.width))
        rows[:, self.count] = logp
        self._fill(rows, self.spans, published)
        self._fill(rows, self._raw_spans, raw)
        return rows

    def as_values(self, series: Array) -> dict[str, Array]:
        """Turn an array of shape (scalars, draws) back into variables with a leading draw axis."""
        return {
            name: series[self.spans[name]].T.reshape(series.shape[1], *variable.shape)
            for name, variable in self.variables.items()
        }

    def _derived_name(self, name: str, index: tuple[int, ...]) -> str:
        if letters := [group.letters[0] for group in self.derived.groups if group.name == name]:
            return subscripted(name, [self.own.components(letters[0])[index[0]]])
        return subscripted(name, [position + self.own.first_index() for position in index])

    def _numbers(self, name: str) -> Array:
        """Return the numbers of a variable's scalars, in its shape."""
        return np.arange(self.spans[name].start, self.spans[name].stop).reshape(self.variables[name].shape)

    def _stack(self, group: Group) -> Array:
        """Return the numbers of a group's scalars in the group's shape, less any implied component."""
        shape = list(group.shape)
        shape[group.axes[-1]] -= bool(group.implied and not group.implied_is_stored)
        return np.array([self._numbers(name) for name in group.members]).reshape(shape)

    def _cut_group(self, group: Group) -> Group:
        kept = self.variables[group.members[0]].shape
        in_name = len(group.shape) - len(kept)
        return replace(
            group,
            shape=tuple(
                length if axis < in_name or axis in group.axes else kept[axis - in_name]
                for axis, length in enumerate(group.shape)
            ),
        )

    def _positions(self, name: str) -> tuple[Array, ...]:
        """Return the indices that a variable's diagnosed values have, along each axis."""
        if name not in self.derived.grids:
            return self._grids[name]
        return tuple(map(np.take, self.derived.grids[name], self._grids[name]))

    def _fill(self, rows: Array, spans: dict[str, slice], values: Values) -> None:
        for name, span in spans.items():
            array = values[name]
            if name in self._cut:
                array = array[np.ix_(np.arange(len(rows)), *self._grids[name])]
            rows[:, span] = array.reshape(len(rows), span.stop - span.start)


def _lay_out(variables: list[Variable], start: int = 0) -> dict[str, slice]:
    spans = {}
    for variable in variables:
        spans[variable.name] = slice(start, start := start + variable.size)
    return spans
