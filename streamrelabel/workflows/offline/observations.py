"""The observations behind a run: what classifies them, what they are called, and their picture."""

import csv
import io
import itertools
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.clustering.estimate import LossName, Partition, partition
from streamrelabel.clustering.memberships import Collector, Given, Memberships
from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tree import TreeSource
from streamrelabel.formats.write.whole import write_whole
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Coordinate
from streamrelabel.layout.own_names import OwnNames
from streamrelabel.layout.patterns import FIRST
from streamrelabel.option_checks import finite_array
from streamrelabel.options import OPTIONS
from streamrelabel.sinks.plotting.fit import Fit

Axes = dict[str, Sequence[Coordinate]]


class Known:
    """What is known besides the draws: `data`, the `model`, and a tree's group of `observed` data."""

    def __init__(
        self, data: Any = None, mixture: Any = None, model: Any = None, observed: Any = None
    ) -> None:
        variables = [each for each in getattr(observed, "data_vars", {}).values() if each.ndim in (1, 2)]
        only = variables[0] if len(variables) == 1 and variables[0].dtype.kind in "iuf" else None
        self.given = Given(
            None if data is None else finite_array("data", data),
            mixture and OPTIONS["mixture"].check("mixture", mixture),
            model.probabilities if model else None,
            None if only is None else np.asarray(only, float),
        )
        self._named: list[Any] = [
            each for each in (data, only) if hasattr(each, "iloc") or hasattr(each, "dims")
        ]

    def axis(self, length: int) -> Axes:
        """Return the data's own names for so many observations, if they have any."""
        for each in (each for each in self._named if len(each) == length):
            index = each.index if hasattr(each, "iloc") else each.get_index(each.dims[0])
            names = [name if type(name) in (int, float) else str(name) for name in index.tolist()]
            if names != list(range(length)):
                return {str(index.name or "observation"): names}
        return {}


def observed_in(source: Source) -> Any:
    """Return the group of observed data that came with some draws, if any."""
    trees = (part for part in source.parts if isinstance(part, TreeSource))
    return next((tree.groups.get("observed_data") for tree in trees), None)


class Observations:
    """Feed its `collector` the raw draws and their choices, and then ask for what they show."""

    def __init__(
        self,
        layout: Layout,
        own: OwnNames,
        discard: int,
        known: Known,
        of: str = FIRST,
        *,
        thorough: bool = False,
    ) -> None:
        self.collector = Collector(layout, discard, known.given, of, thorough=thorough)
        self._own, self._known = own, known
        self.components = own.components(self.collector.letter)

    @cached_property
    def memberships(self) -> Memberships:
        return self.collector.result()

    @cached_property
    def if_known(self) -> Memberships | None:
        """The memberships, or None if nothing gives them. Data that cannot be used are still an error."""
        if self._known.given.data is not None:
            return self.memberships
        with suppress(InputError):
            return self.memberships
        return None

    @cached_property
    def axes(self) -> Axes:
        """The user's names along each axis of the observations, which lie in row-major order."""
        own, variables, count = self._own, self.memberships.axes, len(self.memberships.probability)
        if len(variables) > 1:
            indices = {
                name: itertools.product(*(range(len(each)) for each in own.axes(name))) for name in variables
            }
            return {"observation": [own.scalar(name, index) for name in variables for index in indices[name]]}
        axes: Axes = {
            own.dims(name)[axis]: own.axes(name)[axis] for name in variables for axis in variables[name]
        }
        if len(axes) > 1 or any(not isinstance(each, range) for each in axes.values()):
            return axes
        counted = next(iter(axes.values()), range(own.first_index(), own.first_index() + count))
        return self._known.axis(count) or {"observation": counted}

    def partition(self, loss: LossName) -> Partition:
        return partition(self.memberships, loss)

    def named(self, clusters: Array) -> Array:
        """Return clusters under the components' own names. Those that match no component follow them."""
        names, others = self.components, range(1, int(clusters.max()) + 2 - len(self.components))
        numbers = [each for each in names if not isinstance(each, str)]
        further = [max(numbers) + n if len(numbers) == len(names) else f"other {n}" for n in others]
        return np.array([*names, *further])[clusters]

    def fit(self) -> Fit | None:
        """Return what a picture of the observations needs, if they can be classified."""
        if not (memberships := self.if_known):
            return None
        given, probability = self.collector.given, memberships.probability
        data = given.observed if given.data is None else given.data
        fits = data is not None and data.ndim in (1, 2) and len(data) == len(probability)
        normals = self.collector.normal_components() if fits else None
        names, is_series = list(map(str, self.components)), self.collector.is_series
        return Fit(
            probability,
            names,
            data.reshape(len(data), -1) if fits and data is not None else None,
            normals,
            is_series,
        )

    def write(self, path: Path, loss: LossName) -> dict[str, Any]:
        """Write each observation's names, cluster and probabilities. Return what the report says of them."""
        cluster, _, ball = self.partition(loss)
        clusters = self.named(cluster).tolist()
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        headings = [f"{name}_" if name == "cluster" else name for name in self.axes]
        writer.writerow(
            map(_inert, [*headings, "cluster", *(f"probability[{each}]" for each in self.components)])
        )
        rows = zip(
            itertools.product(*self.axes.values()),
            clusters,
            self.memberships.probability.tolist(),
            strict=True,
        )
        writer.writerows([*map(_inert, (*names, cluster)), *row] for names, cluster, row in rows)
        write_whole(path, text.getvalue().encode(errors="backslashreplace"))
        summary: dict[str, Any] = {
            "loss": loss,
            "expected_loss": ball.expected_loss,
            "ball_radius": ball.radius,
        }
        if (fit := self.fit()) and (curves := fit.curves()):
            summary["density"] = {"x": curves[0].tolist(), "y": np.nan_to_num(curves[1]).tolist()}
        return summary | {"source": self.memberships.source, "is_series": self.collector.is_series}


def _inert(cell: Coordinate) -> Coordinate:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell
