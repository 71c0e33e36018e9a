"""The few quantities that a figure shows, with their draws."""

from collections.abc import Iterable
from typing import NamedTuple

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import label, worst
from streamrelabel.sinks.plotting.quantities import Quantities
from streamrelabel.sinks.plotting.sample import Sample

_USUAL_PANELS = 3
_MOST_PANELS = 12
_MOST_CHAINS = 64


class Panel(NamedTuple):
    """One row of a figure. Each chain's array has shape (draws, scalars)."""

    name: str
    components: list[int | None]  #: of each scalar
    called: list[str]  #: the user's own names for those
    raw: dict[str, Array]
    relabelled: dict[str, Array]
    rhat_raw: float | None
    rhat: float | None


def choose_panels(sample: Sample, report: Report, variables: Iterable[str] | None = None) -> list[Panel]:
    """Return a panel for each quantity of the named variables, or else one for each of the first three."""
    quantities = sample.quantities
    chains = [chain["chain"] for chain in report["chains"][:_MOST_CHAINS]]
    names = {scalar.column: name for name, (scalar,) in quantities.single.items()}
    panels = []
    for name in _usual(quantities) if variables is None else _named(quantities, variables):
        scalars = quantities.all[name]
        traces, _ = sample.read(chains, [scalar.column for scalar in scalars], warmup=False)
        plotted = {names[scalar.column] for scalar in scalars}
        summaries = [each for each in report["variables"] if printable(label(each)) in plotted]
        panels.append(
            Panel(
                name,
                [scalar.component for scalar in scalars],
                [scalar.called for scalar in scalars],
                {str(chain): trace.raw for chain, trace in traces.items()},
                {str(chain): trace.relabelled for chain, trace in traces.items()},
                worst(summaries, "rhat_raw"),
                worst(summaries, "rhat"),
            )
        )
    return panels


def _usual(quantities: Quantities) -> list[str]:
    first_of_each: dict[str, str] = {}
    for name in quantities.all:
        if name in (quantities.by_component or quantities.single):
            first_of_each.setdefault(quantities.variable_of[name], name)
    return list(first_of_each.values())[:_USUAL_PANELS]


def _named(quantities: Quantities, variables: Iterable[str]) -> list[str]:
    names: list[str] = []
    for wanted in variables:
        found = [name for name in quantities.by_component if quantities.variable_of[name] == wanted]
        found = found or [name for name in quantities.single if quantities.variable_of[name] == wanted]
        if not (found := found or list(filter(None, [quantities.find(wanted)]))):
            hint = did_you_mean(
                wanted, dict.fromkeys(map(quantities.variable_of.__getitem__, quantities.all))
            )
            raise InputError(f"variables names {wanted!r}, which cannot be plotted: {hint}")
        names += found
    if not 0 < len(names) <= _MOST_PANELS:
        example = next(iter(names or quantities.all))
        raise InputError(
            f"variables makes {len(names)} rows of plots, and a figure takes 1 to {_MOST_PANELS}: "
            f"name each row, as in {example!r}"
        )
    return names
