"""The diagnosed numbers of a draw as one row, and where a permutation takes each of them from."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.occupancy import Occupancy
from streamrelabel.diagnostics.selection import resolve, select
from streamrelabel.draws import Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema, Variable
from streamrelabel.options import Options


class Sources(NamedTuple):
    """Which column of a row holds scalar s.

    As sent, it is ``raw[s]``. Relabelled, it is ``base[s] + sum(permutation[labels[s]] * strides[s])``.
    """

    raw: Array  #: (scalars,)
    base: Array  #: (scalars,)
    labels: Array  #: (scalars, label axes): the scalar's position along each
    strides: Array  #: (scalars, label axes): 0 for an axis that the scalar lacks


class Scalars:
    """A run's diagnosed scalars in the order of its variables, and then logp.

    A draw is kept as one float64 row of raw values, from which its permutation picks the relabelled
    ones. Complements and labels change value instead of moving, so the row holds them in both forms.
    """

    def __init__(self, layout: Layout, monitor: tuple[str, ...]) -> None:
        self._occupancy = occupancy = Occupancy(layout)
        everything = {**layout.schema, **occupancy.schema}
        named = resolve(monitor, everything, layout)
        self._grids, self.left_out = select(everything, layout, named)
        #: The diagnosed variables, each with the shape of its diagnosed part.
        self.variables = {
            name: variable._replace(shape=tuple(map(len, self._grids[name])))
            for name, variable in everything.items()
            if name in self._grids
        }
        self._cut = [name for name, variable in self.variables.items() if variable != everything[name]]
        self.spans = _lay_out(list(self.variables.values()))
        self.count = sum(variable.size for variable in self.variables.values())

        #: Which scalars the criteria apply to.
        self.monitored = np.full(self.count, not monitor)
        for name, indices in named.items():
            marks = self.monitored[self.spans[name]].reshape(self.variables[name].shape)
            for index in indices:
                marks[tuple(map(np.searchsorted, self._grids[name], index))] = True

        #: The layout of the diagnosed values that decide the permutation, if there are any.
        self.matched = self._sub_layout(layout, layout.matched, (), layout.matched_complements)
        self._rewriter = self._sub_layout(layout, [], layout.labels, layout.complements)

        permuted = self._sub_layout(layout, layout.groups, (), ())
        moving = [(group.members, group.shape, group.axes) for group in permuted.groups] if permuted else []
        moving += [((name,), (layout.k,), (0,)) for name in occupancy.schema if name in self.variables]
        # A group's members lie side by side in label order, so that each label axis has one stride.
        order = dict.fromkeys([*(name for members, _, _ in moving for name in members), *self.variables])
        self._columns = _lay_out([self.variables[name] for name in order])
        rewritten = [*self._rewriter.labels, *self._rewriter.complements] if self._rewriter else []
        self._rewritten_columns = _lay_out([self.variables[name] for name in rewritten], self.count)
        self.width = self.count + sum(self.variables[name].size for name in rewritten) + 1
        self.sources = self._find_sources(moving)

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
    def components(self) -> list[int | None]:
        """The component of each scalar that belongs to just one."""
        _, _, labels, strides = self.sources
        single = (strides[:, 0] > 0) & ((labels == labels[:, :1]) | (strides == 0)).all(axis=1)
        return [label if label >= 0 else None for label in np.where(single, labels[:, 0], -1)[:-1].tolist()]

    @property
    def moved(self) -> Array:
        """Mark the scalars that a permutation can change."""
        moved: Array = (self.sources.strides[:, 0] > 0) | (self.sources.base != self.sources.raw)
        return moved

    def rows(self, values: Values, logp: Array, permutation: Array) -> Array:
        """Return the draws as rows, shape (draws, width)."""
        rows = np.empty((len(logp), self.width))
        rows[:, -1] = logp
        values = {**values, **self._occupancy.measure(values)}
        for name in self._cut:
            values[name] = values[name][np.ix_(np.arange(len(rows)), *self._grids[name])]
        _fill(rows, self._columns, values)
        if self._rewriter:
            _fill(rows, self._rewritten_columns, self._rewriter.permute(values, permutation))
        return rows

    def as_values(self, series: Array) -> dict[str, Array]:
        """Turn an array of shape (scalars, draws) back into variables with a leading draw axis."""
        return {
            name: series[self.spans[name]].T.reshape(series.shape[1], *variable.shape)
            for name, variable in self.variables.items()
        }

    def _sub_layout(
        self, layout: Layout, groups: list[Group], labels: tuple[str, ...], complements: tuple[str, ...]
    ) -> Layout | None:
        """Return a layout of the diagnosed variables in which only those given carry a label."""
        components = tuple(group.pattern.text for group in groups if group.members[0] in self.variables)
        labels = tuple(name for name in labels if name in self.variables)
        complements = tuple(name for name in complements if name in self.variables)
        options = Options(components, labels, layout.options.label_base, complements, k=layout.k)
        return Layout(Schema(self.variables.values()), options) if options.declares_labels else None

    def _find_sources(
        self, moving: list[tuple[tuple[str, ...], tuple[int, ...], tuple[int, ...]]]
    ) -> Sources:
        columns = np.arange(self.width)
        labels = np.zeros((self.width, max([1, *(len(axes) for _, _, axes in moving)])), np.int64)
        strides = np.zeros_like(labels)
        for members, shape, axes in moving:
            span = slice(self._columns[members[0]].start, self._columns[members[-1]].stop)
            for slot, axis in enumerate(axes):
                strides[span, slot] = stride = np.prod(shape[axis + 1 :], dtype=np.int64)
                labels[span, slot] = (columns[span] - span.start) // max(stride, 1) % shape[axis]
        base = columns - (labels * strides).sum(axis=1)
        for name, span in self._rewritten_columns.items():
            base[self._columns[name]] = columns[span]
        raw = np.concatenate([*(columns[self._columns[name]] for name in self.variables), columns[-1:]])
        return Sources(raw, base[raw], labels[raw], strides[raw])


def _lay_out(variables: list[Variable], start: int = 0) -> dict[str, slice]:
    spans = {}
    for variable in variables:
        spans[variable.name] = slice(start, start := start + variable.size)
    return spans


def _fill(rows: Array, spans: dict[str, slice], values: Values) -> None:
    for name, span in spans.items():
        rows[:, span] = values[name].reshape(len(rows), span.stop - span.start)
