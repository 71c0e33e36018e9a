"""The diagnosed numbers of a draw, laid out as one row."""

import itertools
from functools import cached_property

import numpy as np

from streamrelabel.diagnostics.selection import families, resolve, select
from streamrelabel.diagnostics.shares import Shares
from streamrelabel.draws import Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Variable


class Scalars:
    """A run's diagnosed scalars, in the order of its variables.

    A row holds them as published, then logp, then the raw values of those that relabelling can change.
    """

    def __init__(self, layout: Layout, monitor: tuple[str, ...]) -> None:
        self._layout, self._shares = layout, Shares(layout)
        everything = {**layout.schema, **self._shares.schema}
        self.derived = list(self._shares.schema)
        named = resolve(monitor, everything, layout)
        self._families = families(everything, layout)
        self._grids, self.left_out = select(self._families, layout, named)
        #: The diagnosed variables, each with the shape of its diagnosed part.
        self.variables = {
            name: variable._replace(shape=tuple(map(len, self._grids[name])))
            for name, variable in everything.items()
            if name in self._grids
        }
        self._cut = {name for name, variable in self.variables.items() if variable != everything[name]}
        self.spans = _lay_out(list(self.variables.values()))
        self.count = sum(variable.size for variable in self.variables.values())

        unchanged = set(layout.passed_through)
        moving = [variable for name, variable in self.variables.items() if name not in unchanged]
        self._raw_spans = _lay_out(moving, self.count + 1)
        self.width = self.count + 1 + sum(variable.size for variable in moving)
        #: The column that holds each scalar, and logp, as it was sent.
        self.raw_columns = np.arange(self.count + 1)
        for name, span in self._raw_spans.items():
            self.raw_columns[self.spans[name]] = np.arange(span.start, span.stop)

        #: Which scalars the criteria apply to, and which of them `monitor` names one by one.
        self.monitored, self.singled_out = np.full(self.count, not monitor), np.zeros(self.count, bool)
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
    def names(self) -> list[str]:
        return [
            f"{name}[{','.join(map(str, index))}]" if index else name
            for name in self.variables
            for index in itertools.product(*(positions.tolist() for positions in self._grids[name]))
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
    def arrays(self) -> dict[str, Array]:
        """The scalars of each array that has label axes, shape (values, K) or (values, K, K) and so on."""
        arrays = {}
        for family in self._families:
            if family.axes and family.members[0] in self.variables:
                numbers = np.array([self._numbers(name) for name in family.members])
                numbers = numbers.reshape(*family.in_name, *numbers.shape[1:])
                numbers = np.moveaxis(numbers, family.axes, range(-len(family.axes), 0))
                arrays[family.name] = numbers.reshape(-1, *numbers.shape[-len(family.axes) :])
        return arrays

    @cached_property
    def labels(self) -> Array:
        """Each scalar's least and greatest label, shape (2, scalars). They are -1 if it has none."""
        labels = np.full((2, self.count), -1)
        for numbers in self.arrays.values():
            positions = np.indices(numbers.shape)[1:]
            labels[:, numbers] = positions.min(axis=0), positions.max(axis=0)
        return labels

    @cached_property
    def components(self) -> list[int | None]:
        """The component of each scalar that belongs to just one."""
        return [least if least == greatest >= 0 else None for least, greatest in self.labels.T.tolist()]

    def rows(self, values: Values, logp: Array, permutation: Array) -> Array:
        """Return raw draws as rows, shape (draws, width)."""
        layout, shares = self._layout, self._shares.measure(values)
        with_labels = not self.variables.keys().isdisjoint(layout.labels)
        relabelled = (layout.permute if with_labels else layout.permute_components)(values, permutation)
        relabelled |= {
            name: np.take_along_axis(array, permutation, 1)
            for name, array in shares.items()
            if array.ndim > 1
        }
        rows = np.empty((len(logp), self.width))
        rows[:, self.count] = logp
        self._fill(rows, self.spans, {**values, **shares, **relabelled})
        self._fill(rows, self._raw_spans, {**values, **shares})
        return rows

    def as_values(self, series: Array) -> dict[str, Array]:
        """Turn an array of shape (scalars, draws) back into variables with a leading draw axis."""
        return {
            name: series[self.spans[name]].T.reshape(series.shape[1], *variable.shape)
            for name, variable in self.variables.items()
        }

    def _numbers(self, name: str) -> Array:
        """Return the numbers of a variable's scalars, in its shape."""
        return np.arange(self.spans[name].start, self.spans[name].stop).reshape(self.variables[name].shape)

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
