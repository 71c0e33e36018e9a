"""A sample of a run's raw draws that is spread evenly over it, and whose size does not grow."""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.evidence import Evidence
from streamrelabel.components.switching import steps_between
from streamrelabel.draws import Array

# With this many, a label's centre is known to a twentieth of its sd. A refit's time grows with their number.
_MOST_DRAWS = 640
_LEAST_DRAWS = 24
_WORK = 2**22  # the terms in the costs of a whole sample; wide or many components get fewer draws
_RUN = 8  # successive draws that are kept together, since only they show how a chain switches
# Steps of the plastic number's sequence, which fills the unit interval evenly in two indices (Roberts 2018).
_BY_RUN, _BY_CHAIN = 0.7548776662466927, 0.5698402909980532


class Sample(NamedTuple):
    raw: Evidence
    chains: Array  #: (draws,)
    indices: Array  #: (draws,): each one's place in its chain
    published: Array  #: (draws, K): the permutation that it was given, or -1 until then
    aside: Array  #: (draws,): marks those that come from elsewhere than the model's draws

    @classmethod
    def join(cls, parts: list["Sample"]) -> Self:
        raw, *columns = zip(*parts, strict=True)
        return cls(Evidence.join(raw), *map(np.concatenate, columns))

    @property
    def steps(self) -> Array:
        """The kind of step to each draw, once they are in order of chain and then of index."""
        return steps_between(self.chains, self.indices)

    def rows(self, rows: Array) -> "Sample":
        """Return a copy of the draws with these indices."""
        return Sample(self.raw.rows(rows), *(column[rows] for column in self[1:]))


def affordable_draws(evidence: Evidence) -> int:
    """Return how many draws like these a sample should hold."""
    k, values = evidence.k, max(map(len, evidence.own))
    terms = k * k * (values + k * len(evidence.cells) + len(evidence.members) / 16)
    return min(max(int(_WORK // max(terms, 1)), _LEAST_DRAWS), _MOST_DRAWS)


def is_sampled(chains: Array | int, indices: Array, size: int, total: int, runs: int = _LEAST_DRAWS) -> Array:
    """Mark the draws that belong to a sample of about `size` from a run of `total`.

    The sample of a longer run is a part of that of a shorter one, and of the draws that came since. A small
    one has shorter stretches, so as to have this many `runs`, or a slow chain would show it little.
    """
    marked: Array = (
        indices // min(_RUN, max(2, size // runs)) * _BY_RUN + chains * _BY_CHAIN
    ) % 1 < size / total
    return marked
