"""The draws that a reader's choices pick out."""

from collections.abc import Iterator
from typing import NamedTuple

from streamrelabel.draws import Array
from streamrelabel.printable import printable
from streamrelabel.report import ChainReport, Report
from streamrelabel.sinks.dashboard.bridge import Choices
from streamrelabel.sinks.figures import most_components
from streamrelabel.sinks.plotting import palette
from streamrelabel.sinks.plotting.quantities import Scalar
from streamrelabel.sinks.plotting.sample import Sample, Trace

LISTED_CHAINS = 64
PLOTTED_CHAINS = 16
PLOTTED_COMPONENTS = 40


class PlottedChain(NamedTuple):
    label: str
    place: int  #: in the page's list of chains
    trace: Trace


class Line(NamedTuple):
    """One scalar of one chain."""

    chain: PlottedChain
    scalar: Scalar
    colour: str
    raw: Array
    relabelled: Array
    recent: Array

    @property
    def label(self) -> str:
        return f"component {self.scalar.called}, " * (self.scalar.component is not None) + self.chain.label


def listed_chains(report: Report) -> list[ChainReport]:
    """Return the chains that the page names. Where it cannot plot them all, those in trouble come first."""
    chains = report["chains"]
    if len(chains) > PLOTTED_CHAINS:
        odd = set(report["odd_chains"])
        chains = sorted(chains, key=lambda chain: (chain["chain"] not in odd, chain["state"] != "stalled"))
    return chains[:LISTED_CHAINS]


class Selection:
    def __init__(self, sample: Sample, report: Report, choices: Choices) -> None:
        self.k = most_components(report)
        quantities = sample.quantities
        known = quantities.all
        first, *_ = known
        x, y, *_ = [*(known if len(quantities.by_component) > 1 else quantities.single)] * 2
        #: The names of the quantities: the reader's, or else the most telling.
        self.variable = choices.variable if choices.variable in known else first
        self.x = choices.x if choices.x in known else x
        self.y = choices.y if choices.y in known else y

        shown = {j for j in range(min(self.k, PLOTTED_COMPONENTS)) if str(j) not in choices.hidden_components}
        self._scalars = {
            name: [each for each in known[name] if len(known[name]) == 1 or each.component in shown]
            for name in (self.variable, self.x, self.y)
        }
        self._columns = sorted({each.column for scalars in self._scalars.values() for each in scalars})

        places = {chain["chain"]: place for place, chain in enumerate(listed_chains(report))}
        ticked = [name for name in places if printable(name) not in choices.hidden_chains]
        #: Whether warm-up is plotted unasked, since there are no other draws yet.
        self.only_warmup = not any(report["draws"].values())
        warmup = choices.warmup or self.only_warmup
        found, self.stride = sample.read(ticked[:PLOTTED_CHAINS], self._columns, warmup)
        self.chains = [
            PlottedChain(f"chain {printable(name)}", places[name], trace) for name, trace in found.items()
        ]

    def lines(self, name: str, chains: list[PlottedChain] | None = None) -> Iterator[Line]:
        """Yield the lines of a chosen quantity, component by component."""
        for scalar in self._scalars[name]:
            place, colour = self._columns.index(scalar.column), palette.colour(scalar.component, self.k)
            for chain in chains or self.chains:
                arrays = chain.trace.raw, chain.trace.relabelled, chain.trace.recent
                yield Line(chain, scalar, colour, *(array[:, place] for array in arrays))

    def step(self, lines: int, points: int) -> int:
        """Return the further thinning that holds so many lines of each chain to so many points in all."""
        return max(1, -(-lines * sum(len(chain.trace.draw) for chain in self.chains) // points))

    def count(self, name: str) -> int:
        """Return how many scalars of a chosen quantity are shown."""
        return len(self._scalars[name])
