"""Which numbers of a draw are diagnosed, and where a permutation takes each of them from."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.occupancy import Occupancy
from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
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
        named = _resolve(monitor, everything, layout)
        allocations = {*layout.labels, layout.options.probabilities}
        self.variables = {n: v for n, v in everything.items() if n in named or n not in allocations}
        self.spans = _lay_out(list(self.variables.values()))
        self.count = sum(variable.size for variable in self.variables.values())

        #: Which scalars the verdict rests on, and which the report lists.
        self.monitored = np.full(self.count, not monitor)
        for name, elements in named.items():
            self.monitored[self.spans[name]][elements] = True
        self.listed = np.ones(self.count, bool)
        for name in (name for name in named if name in allocations):
            self.listed[self.spans[name]] = self.monitored[self.spans[name]]

        moving = [(g.members, g.shape, g.axes) for g in layout.groups if g.members[0] in self.variables]
        moving += [((name,), (layout.k,), (0,)) for name in occupancy.schema]
        # A group's members lie side by side in label order, so that each label axis has one stride.
        order = dict.fromkeys([*(name for members, _, _ in moving for name in members), *self.variables])
        self._columns = _lay_out([self.variables[name] for name in order])
        self._rewriter = _rewriter(layout, [name for name in layout.labels if name in named])
        rewritten = list(self._rewriter.schema.values()) if self._rewriter else []
        self._rewritten_columns = _lay_out(rewritten, self.count)
        self.width = self.count + sum(variable.size for variable in rewritten) + 1
        self.sources = self._find_sources(moving)

    @cached_property
    def names(self) -> list[str]:
        return [name for variable in self.variables.values() for name in variable.scalar_names()]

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
        _fill(rows, self._columns, {**values, **self._occupancy.measure(values)})
        if self._rewriter:
            _fill(rows, self._rewritten_columns, self._rewriter.permute(values, permutation))
        return rows

    def as_values(self, series: Array) -> dict[str, Array]:
        """Turn an array of shape (scalars, draws) back into variables with a leading draw axis."""
        return {
            name: series[self.spans[name]].T.reshape(series.shape[1], *variable.shape)
            for name, variable in self.variables.items()
        }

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


def _rewriter(layout: Layout, labels: list[str]) -> Layout | None:
    """Return the layout of just those diagnosed variables whose values a permutation rewrites."""
    if not (names := [*labels, *layout.complements]):
        return None
    base = layout.options.label_base
    options = Options(labels=tuple(labels), label_base=base, complement=layout.complements, k=layout.k)
    return Layout(Schema(layout.schema[name] for name in names), options)


def _resolve(monitor: tuple[str, ...], variables: dict[str, Variable], layout: Layout) -> dict[str, Array]:
    """Return a mask over the elements of each variable that `monitor` names, wholly or in part."""
    named: dict[str, Array] = {}

    def mask(name: str) -> Array:
        return named.setdefault(name, np.zeros(variables[name].size, bool))

    for wanted in monitor:
        members = [name for group in layout.groups if group.answers_to(wanted) for name in group.members]
        stem, bracket, index = wanted.rpartition("[")
        if whole := [wanted] if wanted in variables else members:
            for name in whole:
                mask(name)[:] = True
        elif stem in variables:
            names, scalar = variables[stem].scalar_names(), stem + bracket + index.replace(" ", "")
            if scalar not in names:
                shape = variables[stem].shape
                raise InputError(f"monitor names {wanted!r}, but {stem} has shape {shape}: count from 0")
            mask(stem)[names.index(scalar)] = True
        else:
            raise InputError(
                f"monitor names {wanted!r}, which no draw has: {did_you_mean(wanted, variables)}"
            )
    return named
