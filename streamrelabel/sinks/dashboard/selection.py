"""The draws that a reader's choices pick out."""

from collections.abc import Iterator
from typing import NamedTuple

from streamrelabel.draws import Array, ChainId
from streamrelabel.layout.patterns import FIRST
from streamrelabel.printable import printable
from streamrelabel.report import ChainReport, Report
from streamrelabel.sinks.dashboard.bridge import Choices
from streamrelabel.sinks.figures import most_components
from streamrelabel.sinks.plotting import palette
from streamrelabel.sinks.plotting.quantities import Quantities, Scalar
from streamrelabel.sinks.plotting.sample import Sample, Trace

LISTED_CHAINS = 64
PLOTTED_CHAINS = 16
PLOTTED_COMPONENTS = 40
_DISTINCT_CHAINS = 8
_AMONG_MANY = "#a3acb9"


class PlottedChain(NamedTuple):
    label: str
    place: int  #: in the page's list of chains
    trace: Trace
    colour: str


class Line(NamedTuple):
    """One scalar of one chain. It has its component's colour, or its chain's while one value is traced."""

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


def chain_colours(report: Report) -> dict[ChainId, str]:
    """Give each chain a colour. Of too many to tell apart, only the odd ones get one, if there are any."""
    names = [chain["chain"] for chain in listed_chains(report)]
    coloured = report["odd_chains"] if len(names) > _DISTINCT_CHAINS and report["odd_chains"] else names
    own = {name: palette.colour(place, len(coloured)) for place, name in enumerate(coloured)}
    return dict.fromkeys(names, _AMONG_MANY) | own


def chip(letter: str, component: int) -> str:
    """Return the value by which a component is hidden."""
    return str(component) if letter == FIRST else f"{letter}{component}"


class Selection:
    def __init__(self, sample: Sample, report: Report, choices: Choices) -> None:
        self.k = most_components(report)
        known = sample.quantities.all
        first, x, y = _most_telling(sample.quantities)
        #: The names of the quantities: the reader's, or else the most telling.
        self.variable = choices.variable if choices.variable in known else first
        self.x = choices.x if choices.x in known else x
        self.y = choices.y if choices.y in known else y
        chosen = self.variable, self.x, self.y
        #: The label set of each of those that has a value for every component.
        self.letters = {name: known[name][0].letter for name in chosen if len(known[name]) > 1}

        def is_shown(scalar: Scalar) -> bool:
            component = scalar.component or 0
            is_hidden = chip(scalar.letter, component) in choices.hidden_components
            return component < PLOTTED_COMPONENTS and not is_hidden

        self._scalars = {
            name: list(filter(is_shown, known[name])) if name in self.letters else known[name]
            for name in chosen
        }
        self._columns = sorted({each.column for scalars in self._scalars.values() for each in scalars})

        places = {chain["chain"]: place for place, chain in enumerate(listed_chains(report))}
        ticked = [name for name in places if printable(name) not in choices.hidden_chains][:PLOTTED_CHAINS]
        ticked.sort(key=lambda name: name in report["odd_chains"])  # so that the others cannot cover them
        #: Whether warm-up is plotted unasked, since there are no other draws yet.
        self.only_warmup = not any(report["draws"].values())
        found, self.stride = sample.read(ticked, self._columns, choices.warmup or self.only_warmup)
        colours = chain_colours(report)
        self.chains = [
            PlottedChain(f"chain {printable(name)}", places[name], trace, colours[name])
            for name, trace in found.items()
        ]

    @property
    def is_unrelated(self) -> bool:
        """Whether the scatter's axes have different label sets, whose components do not go in pairs."""
        return len({self.letters[name] for name in (self.x, self.y) if name in self.letters}) > 1

    def lines(self, name: str, chains: list[PlottedChain] | None = None) -> Iterator[Line]:
        """Yield the lines of a chosen quantity, component by component."""
        is_by_chain = name not in self.letters and self.variable not in self.letters
        for scalar in self._scalars[name]:
            place = self._columns.index(scalar.column)
            for chain in chains or self.chains:
                colour = chain.colour if is_by_chain else palette.colour(scalar.component, self.k)
                arrays = chain.trace.raw, chain.trace.relabelled, chain.trace.recent
                yield Line(chain, scalar, colour, *(array[:, place] for array in arrays))

    def step(self, lines: int, points: int) -> int:
        """Return the further thinning that holds so many lines of each chain to so many points in all."""
        return max(1, -(-lines * sum(len(chain.trace.draw) for chain in self.chains) // points))

    def count(self, name: str) -> int:
        """Return how many scalars of a chosen quantity are shown."""
        return len(self._scalars[name])


def _most_telling(quantities: Quantities) -> tuple[str, str, str]:
    """Return a quantity to trace, and two that belong together for the scatter."""
    known, grouped = quantities.all, quantities.by_component
    first, *_ = known
    alike = [name for name in known if name in grouped and known[name][0].letter == known[first][0].letter]
    x, y, *_ = [*(alike if len(alike) > 1 else quantities.single)] * 2
    return first, x, y
