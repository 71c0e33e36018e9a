"""The figures and the results of the checks, from which a report is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.labels import LabelChecks
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.figures import Figures
from streamrelabel.diagnostics.statistics.moments import Moments
from streamrelabel.draws import Array, ChainId
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria
from streamrelabel.report import ChainReport

#: Of this many monitored scalars, one may miss the criteria by chance.
ONE_IN_MANY = 50


class Measures(NamedTuple):
    figures: Figures
    disagreement: Disagreement | None
    by_logp: Disagreement | None
    modes_differ: bool
    excused: Array


class Worst(NamedTuple):
    value: float
    name: str


@dataclass
class Findings:
    layout: Layout
    criteria: Criteria
    announced: int | None
    ended: bool
    scalars: Scalars
    chains: list[ChainReport]
    summarised: dict[ChainId, int]
    excluded: int  #: draws after warm-up for which the method found no permutation
    is_refined: bool  #: the labels were chosen with all the draws in view, so none is provisional
    compared: list[ChainId]  #: the chains with enough draws for R-hat, as `disagreement` numbers them
    thinning: int
    capacity: int
    moments: Moments
    mean_logp: dict[ChainId, float]
    monitored: Array  #: marks the scalars that the verdict rests on
    figures: Figures
    disagreement: Disagreement | None
    lesser_chains: list[ChainId]  #: those whose logp is lower than the others'
    modes_differ: bool  #: the chains disagree in their sorted values
    excused: Array  #: marks the monitored scalars that miss the criteria only by chance
    labels: LabelChecks
    transients: dict[ChainId, int]  #: summarised draws that look like warm-up

    @property
    def odd_chains(self) -> list[ChainId]:
        return [self.compared[number] for number in self.disagreement.odd] if self.disagreement else []

    @property
    def unsettled(self) -> int:
        """The `discard` that would leave out every chain's warm-up and unsettled start."""
        return max(chain["warmup"] + self.transients.get(chain["chain"], 0) for chain in self.chains)

    @property
    def not_finite(self) -> Array:
        """Mark the scalars that have been NaN or infinite."""
        moments, count = self.moments, self.scalars.count
        marked: Array = ~np.isfinite(moments.mean[:count]) & (moments.draws[:count] > 0)
        return marked

    def highest(self, figure: Array, among: Array | None = None) -> Worst:
        """Return the largest value `among` the marked scalars, by default the monitored ones, or NaN."""
        candidates = np.flatnonzero(
            (self.monitored if among is None else among) & ~np.isnan(figure[: self.scalars.count])
        )
        if not len(candidates):
            return Worst(np.nan, "")
        scalar = candidates[figure[candidates].argmax()]
        return Worst(float(figure[scalar]), self.scalars.names[scalar])

    def lowest(self, figure: Array, among: Array | None = None) -> Worst:
        value, name = self.highest(-figure, among)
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
