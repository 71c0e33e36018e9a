"""What can be plotted, and where each such number sits in a flat row of a draw."""

import re
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.own_names import OwnNames, subscripted
from streamrelabel.layout.patterns import FIRST
from streamrelabel.printable import printable

MOST_SCALARS = 20_000
# Switching shows best in a location, so one comes first if the run seems to have any.
_LOCATION = re.compile(r"(mu|means?|locs?|cent(re|er)s?)(?![a-z])", re.IGNORECASE)


class Scalar(NamedTuple):
    """One scalar: its column in a row, and the component that it belongs to, if just one."""

    column: int
    component: int | None
    called: str = ""  #: the user's own name for that component
    letter: str = FIRST  #: of that component's label set


class Quantities:
    """Either one scalar, such as ``mu[0]``, or the same one of every component, such as ``mu[k]``.

    Labels and probabilities are too many to plot. A label set that has no component variables gets
    ``share(z)[k]``, the fraction of the observations that each component holds, as in the report.
    """

    def __init__(self, layout: Layout, naming: Naming | None = None) -> None:
        self._layout, self._own = layout, OwnNames(layout, naming)
        #: The variable of each quantity.
        self.variable_of = {"logp": "logp"}
        allocations = [*layout.labels, *filter(None, [layout.options.probabilities])]
        described = {letter for group in layout.components for letter in group.letters}
        self._shared = [
            name
            for name in allocations
            if layout.schema[name].size and layout.label_sets.get(name, FIRST) not in described
        ]
        self._variables: list[str] = []
        self.by_component: dict[str, list[Scalar]] = {}
        self.single: dict[str, list[Scalar]] = {}
        #: The variables that did not fit.
        self.left_out: list[str] = []
        self.width = 0
        for group in layout.components:
            self._add_group(group)
        for name in [*layout.complements, *layout.passed_through]:
            self._add_variables((name,))
        for name in self._shared:
            letter = layout.label_sets.get(name, FIRST)
            scalars = [
                self._scalar(self.width + label, label, letter) for label in range(layout.sets[letter])
            ]
            share = f"share({printable(name)})"
            self.by_component[f"{share}[{letter}]"] = scalars
            self.single |= {f"{share}[{each.called}]": [each] for each in scalars}
            self.variable_of |= {f"{share}[{each}]": share for each in (letter, *(s.called for s in scalars))}
            self.width += len(scalars)
        self.width += 1
        #: Every quantity by name, the most telling first.
        self.all = dict(sorted(self.by_component.items(), key=lambda item: not _LOCATION.match(item[0])))
        self.all |= self.single
        if not self.all:  # a plot needs something to draw
            self.offer_logp()

    def offer_logp(self) -> None:
        """List logp, which not every sampler sends. The mappings are replaced, as a thread may be in one."""
        logp = {"logp": [Scalar(self.width - 1, None)]}
        self.single, self.all = self.single | logp, self.all | logp

    def find(self, name: str) -> str | None:
        """Return the quantity that a name stands for, in any spelling that `monitor` takes."""
        if name in self.all or not (found := self._own.find(name)):
            return name if name in self.all else None
        spell = self._own.quantity if None in found[1] else self._own.scalar
        name = printable(spell(found[0], [position or 0 for position in found[1]]))
        return name if name in self.all else None

    def rows(self, values: Values, logp: Array) -> Array:
        """Return draws as float64 rows, shape (draws, width)."""
        parts = [values[name].reshape(len(logp), self._layout.schema[name].size) for name in self._variables]
        parts += [self._share(name, values[name]) for name in self._shared]
        return np.concatenate([*parts, logp[:, None]], axis=1, dtype=float)

    def _scalar(self, column: int, component: int, letter: str) -> Scalar:
        return Scalar(column, component, printable(self._own.components(letter)[component]), letter)

    def _names(self, name: str) -> list[str]:
        return [
            printable(self._own.scalar(name, index)) for index in np.ndindex(self._layout.schema[name].shape)
        ]

    def _add_variables(self, names: tuple[str, ...]) -> dict[str, Array]:
        """Add all of the variables or none, and return their columns in the shape of one draw."""
        variables = [self._layout.schema[name] for name in names]
        if self.width + sum(variable.size for variable in variables) > MOST_SCALARS:
            self.left_out += names
            return {}
        columns = {}
        for variable in variables:
            self._variables.append(variable.name)
            columns[variable.name] = self.width + np.arange(variable.size).reshape(1, *variable.shape)
            for name in self._names(variable.name):
                self.single[name], self.variable_of[name] = (
                    [Scalar(self.width, None)],
                    printable(variable.name),
                )
                self.width += 1
        return columns

    def _add_group(self, group: Group) -> None:
        """An array that joins label sets is listed along its first set. An implied value is left out."""
        if not (columns := self._add_variables(group.members)):
            return
        table = group.stack(columns)[0].astype(int)
        if group.implied and not group.implied_is_stored:
            np.moveaxis(table, group.axes[-1], 0)[group.implied_at] = -1
        letter = group.letters[0]
        own = [axis for axis, each in zip(group.axes, group.letters, strict=True) if each == letter]
        labels: dict[int, Scalar] = {}
        axes = list(self._own.axes(group.members[0]))
        in_name = len(group.shape) - len(axes)
        if group.implied and (last := group.axes[-1] - in_name) >= 0:
            axes[last] = self._own.components(group.letters[-1])
        for index in np.ndindex(*(1 if axis in own else n for axis, n in enumerate(group.shape))):
            diagonal = table[tuple(np.arange(group.k) if axis in own else i for axis, i in enumerate(index))]
            scalars = [
                self._scalar(at, label, letter) for label, at in enumerate(diagonal.tolist()) if at >= 0
            ]
            subscripts = [
                letter if n in own else axes[n - in_name][i] for n, i in enumerate(index) if n >= in_name
            ]
            if scalars:
                name = printable(subscripted(group.name, subscripts))
                self.by_component[name], self.variable_of[name] = scalars, printable(group.name)
            labels |= {scalar.column: scalar for scalar in scalars}
        for member in group.members:
            for name in self._names(member):
                self.single[name] = [labels.get(scalar.column, scalar) for scalar in self.single[name]]

    def _share(self, name: str, array: Array) -> Array:
        layout = self._layout
        if name not in layout.labels:
            return np.asarray(array.mean(axis=1, dtype=float))
        labels = array.reshape(len(array), layout.schema[name].size)
        names = layout.options.label_base + np.arange(layout.sets[layout.label_sets[name]])
        return np.stack([(labels == each).mean(axis=1) for each in names], axis=1)
