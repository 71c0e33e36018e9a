"""The draws that a reader's choices pick out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from streamrelabel.draws import Array
from streamrelabel.printable import printable
from streamrelabel.sinks.dashboard import palette
from streamrelabel.sinks.dashboard.bridge import Choices
from streamrelabel.sinks.dashboard.quantities import Strand
from streamrelabel.sinks.dashboard.sample import Sample, Series
from streamrelabel.sinks.figures import Report

LISTED_CHAINS = 64
PLOTTED_CHAINS = 16
PLOTTED_COMPONENTS = 40


class Chain(NamedTuple):
    label: str
    place: int  #: in the page's list of chains
    series: Series


class Line(NamedTuple):
    """One strand of one chain."""

    chain: Chain
    strand: Strand
    colour: str
    raw: Array
    relabelled: Array
    recent: Array

    @property
    def label(self) -> str:
        component = self.strand.component
        return self.chain.label if component is None else f"component {component}, {self.chain.label}"


def listed_chains(report: Report) -> list[dict[str, Any]]:
    """Return the chains that the page names. Where it cannot plot them all, those in trouble come first."""
    chains: list[dict[str, Any]] = report["chains"]
    if len(chains) > PLOTTED_CHAINS:
        odd = set(report["odd_chains"])
        chains = sorted(chains, key=lambda chain: (chain["chain"] not in odd, chain["state"] != "stalled"))
    return chains[:LISTED_CHAINS]


class Selection:
    def __init__(self, sample: Sample, report: Report, choices: Choices) -> None:
        self.k: int = report["k"]
        known = sample.quantities.all
        quantities = sample.quantities
        known = quantities.all
        first, *_ = known
        x, y, *_ = [*(known if len(quantities.by_component) > 1 else quantities.single)] * 2
        #: The names of the quantities: the reader's, or else the most telling.
        self.variable = choices.variable if choices.variable in known else first
        self.x = choices.x if choices.x in known else x
        self.y = choices.y if choices.y in known else y

        shown = {j for j in range(min(self.k, PLOTTED_COMPONENTS)) if str(j) not in choices.hidden_components}
        self._strands = {
            name: [each for each in known[name] if len(known[name]) == 1 or each.component in shown]
            for name in (self.variable, self.x, self.y)
        }
        self._columns = sorted({each.column for strands in self._strands.values() for each in strands})

        places = {chain["chain"]: place for place, chain in enumerate(listed_chains(report))}
        ticked = [name for name in places if printable(name) not in choices.hidden_chains]
        found, self.stride = sample.read(ticked[:PLOTTED_CHAINS], self._columns, choices.warmup)
        self.chains = [
            Chain(f"chain {printable(name)}", places[name], series) for name, series in found.items()
        ]

    def lines(self, name: str, chains: list[Chain] | None = None) -> Iterator[Line]:
        """Yield the lines of a chosen quantity, component by component."""
        for strand in self._strands[name]:
            place, colour = self._columns.index(strand.column), palette.colour(strand.component, self.k)
            for chain in chains or self.chains:
                arrays = chain.series.raw, chain.series.relabelled, chain.series.recent
                yield Line(chain, strand, colour, *(array[:, place] for array in arrays))

    def step(self, lines: int, points: int) -> int:
        """Return the further thinning that holds so many lines of each chain to so many points in all."""
        return max(1, -(-lines * sum(len(chain.series.draw) for chain in self.chains) // points))

    def count(self, name: str) -> int:
        """Return how many strands of a chosen quantity are shown."""
        return len(self._strands[name])
