"""Which of a report's scalars make each component's row, and how large each component is."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from streamrelabel.diagnostics.allocations import allocation_sets
from streamrelabel.diagnostics.findings import Findings
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.report import ComponentTable, Matrix

_MOST_VALUES = 100  # of one variable, for each component: a topic's words would swamp its row


class ComponentTables:
    """The table of each label set. A cell holds a scalar's place in the report's `variables`."""

    def __init__(self, layout: Layout, scalars: Scalars) -> None:
        self._layout, self._scalars = layout, scalars
        self._columns: dict[str, dict[str, list[int | None]]] = {letter: {} for letter in layout.sets}
        self._matrices: dict[str, dict[str, Matrix]] = {letter: {} for letter in layout.sets}
        groups = {name: group for group in layout.components for name in group.members}
        widths = Counter({name: group.width for name, group in groups.items()})
        elements = sorted(enumerate(scalars.elements), key=lambda each: widths[each[1][0]])
        for place, (name, index) in elements:
            if name in layout.complements and not index:
                self._columns[FIRST][name] = [place, None]
            if not (group := groups.get(name)) or group.width > _MOST_VALUES or len(group.axes) > 2:
                continue
            heading = scalars.own.quantity(name, index)
            sizes = [layout.sets[letter] for letter in group.letters]
            starts = [layout.spans[letter].start for letter in group.letters]
            row, *column = (scalars.labels[: len(starts), place] - starts).tolist()
            if column:
                if heading not in (matrices := self._matrices[group.letters[0]]):
                    cells: list[list[int | None]] = [[None] * sizes[1] for _ in range(sizes[0])]
                    matrices[heading] = {"across": group.letters[1], "cells": cells}
                matrices[heading]["cells"][row][column[0]] = place
            else:
                heading = group.stem if group.width == 1 and group.stem not in self._taken(name) else heading
                self._columns[group.letters[0]].setdefault(heading, [None] * sizes[0])[row] = place

    def describe(self, found: Findings, totals: Mapping[str, Array]) -> dict[str, ComponentTable]:
        """Return each label set's table. `totals` has each allocation's counts (observations, K)."""
        layout, figures, tables = self._layout, found.figures, {}
        for letter, span in layout.spans.items() if layout.options.declares_labels else ():
            own = [totals[name] for name, each in allocation_sets(layout).items() if each == letter]
            own = own[: -1 if len(own) > 1 and layout.options.probabilities and letter == FIRST else None]
            counts = sum((each.sum(axis=0) for each in own), np.zeros(layout.sets[letter]))
            shares = counts / counts.sum() if counts.any() else self._weights(found, letter)
            table: ComponentTable = {
                "labels": list(self._scalars.own.components(letter)),
                "columns": {heading: list(cells) for heading, cells in self._columns[letter].items()},
                "matrices": dict(self._matrices[letter]),
                "observations": sum(map(len, own)) or None,
                "shares": None if shares is None else shares.tolist(),
                "rhat": self._worst(np.fmax, figures.rhat)[span],
                "rhat_raw": self._worst(np.fmax, figures.rhat_raw)[span],
                "ess_bulk": self._worst(np.fmin, figures.ess_bulk)[span],
            }
            tables[letter] = table
        return tables

    def _taken(self, name: str) -> set[str]:
        """Return the stems of the groups that do not hold this variable."""
        return {group.stem for group in self._layout.components if name not in group.members}

    def _weights(self, found: Findings, letter: str) -> Array | None:
        """Return the means of the variable that sums to 1 over the components, with any implied one."""
        if not found.labels.sets[letter].occupancy.has_shares:
            return None
        for cells in self._columns[letter].values():
            means = np.array([np.nan if place is None else found.moments.mean[place] for place in cells])
            if cells.count(None) == 1:
                means[cells.index(None)] = 1 - np.nansum(means)
            if (means >= 0).all() and 0.98 < means.sum() < 1.01:
                return means
        return None

    def _worst(self, worse: np.ufunc, figure: Array) -> list[float | None]:
        """Return the worst figure of each component's scalars, through all the label sets."""
        labels, worst = self._scalars.labels[0], np.full(self._layout.columns, np.nan)
        worse.at(worst, labels[labels >= 0], figure[: self._scalars.count][labels >= 0])
        return [float(each) if np.isfinite(each) else None for each in worst]
