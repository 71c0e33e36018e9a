"""The figures and the results of the checks, from which a report is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.undeclared import Suggestion
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import Figures
from streamrelabel.diagnostics.statistics.moments import Moments
from streamrelabel.draws import Array, ChainId
from streamrelabel.options import Criteria
from streamrelabel.report import ChainReport, ChainState


class ChainStatus(NamedTuple):
    """What the service knows of a chain that its draws do not tell."""

    state: ChainState
    rate: float | None = None  #: draws a second
    gaps: int = 0
    rejected: int = 0
    length: int | None = None


class Worst(NamedTuple):
    value: float
    name: str


@dataclass
class Findings:
    criteria: Criteria
    announced: int | None
    ended: bool
    scalars: Scalars
    chains: list[ChainReport]
    summarised: dict[ChainId, int]
    compared: list[ChainId]  #: the chains with enough draws for R-hat, as `disagreement` numbers them
    thinning: int
    capacity: int
    moments: Moments
    monitored: Array  #: marks the scalars that the verdict rests on
    figures: Figures
    disagreement: Disagreement | None
    ambiguous: list[list[int]]
    suggestions: list[Suggestion]
    transients: dict[ChainId, int]  #: summarised draws that look like warm-up

    @property
    def odd_chains(self) -> list[ChainId]:
        return [self.compared[number] for number in self.disagreement.odd] if self.disagreement else []

    @property
    def not_finite(self) -> Array:
        """Mark the scalars that have been NaN or infinite."""
        return ~np.isfinite(self.moments.mean[: self.scalars.count]) & any(self.summarised.values())

    def highest(self, figure: Array) -> Worst:
        """Return the largest value that a monitored scalar has, or NaN."""
        candidates = np.flatnonzero(self.monitored & ~np.isnan(figure[: self.scalars.count]))
        if not len(candidates):
            return Worst(np.nan, "")
        scalar = candidates[figure[candidates].argmax()]
        return Worst(float(figure[scalar]), self.scalars.names[scalar])

    def lowest(self, figure: Array) -> Worst:
        value, name = self.highest(-figure)
        return Worst(-value, name)


def listing(items: Sequence[object], noun: str = "", most: int = 4) -> str:
    """Put some names into a sentence.

    >>> listing([2], "chain"), listing([0, 1, 2], "chain"), listing("abcdefg")
    ('chain 2', 'chains 0, 1 and 2', 'a, b, c and 4 more')
    """
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words[-1] = f"{len(items) - most + 1:,} more"
    joined = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"{noun}{'s' * (len(items) > 1)} {joined}" if noun else joined


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
