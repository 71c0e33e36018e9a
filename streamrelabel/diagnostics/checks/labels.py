"""All the checks of a run's labels, made together on one sample of its draws."""

from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.audit import Doubt, audit
from streamrelabel.diagnostics.checks.evidence import Evidence, gather
from streamrelabel.diagnostics.checks.occupancy import Occupancy, find_occupancy
from streamrelabel.diagnostics.checks.undeclared import Suggestion, suggest_options
from streamrelabel.diagnostics.sample import Components, Sample
from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout


class LabelChecks(NamedTuple):
    occupancy: Occupancy
    ambiguous: list[list[int]]
    doubt: Doubt | None
    suggestions: list[Suggestion]
    sticks: list[str]  #: the variables that hold stick-breaking fractions
    contradictions: list[str]  #: sentences on the options that the draws speak against

    @classmethod
    def without_draws(cls, layout: Layout) -> "LabelChecks":
        return cls(Occupancy.unknown(layout.k), [], None, [], [], [])


def check_labels(layout: Layout, sample: Sample) -> LabelChecks:
    components = sample.components
    present = _present(components) if layout.options.padded else None
    occupancy = find_occupancy(components, counted=bool(layout.labels), present=present)
    sticks: list[str] = []
    others = {name: values for name, values in sample.published.items() if name not in sticks}
    ambiguous, doubt = audit(_evidence(components), components.chains, components.permutation, occupancy)
    return LabelChecks(
        occupancy, ambiguous, doubt, suggest_options(layout, others, components.permutation), sticks, []
    )


def _present(components: Components) -> Array | None:
    if not components.own:
        return None
    present: Array = ~np.isnan(np.concatenate(list(components.own.values()), axis=2)).all(axis=2)
    return present


def _evidence(components: Components, signed: tuple[str, ...] = ()) -> Evidence:
    return gather(
        components.permutation.shape,
        plain=[
            values
            for name, values in components.own.items()
            if name not in signed or name in components.cells
        ],
        signed=[
            values
            for name, values in components.own.items()
            if name in signed and name not in components.cells
        ],
        cells=[np.abs(values) if name in signed else values for name, values in components.cells.items()],
        memberships=list(components.memberships.values()),
    )
