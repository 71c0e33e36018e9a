"""What inference finds: readings of all the terms together, and how far the draws bear them out."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from streamrelabel.layout.inference.readings import SHARED, Reading
from streamrelabel.layout.inference.terms import Term

MOST_CHOICES = 8


class Model(NamedTuple):
    """A reading of each term that moves, and the K of each label set."""

    readings: dict[Term, Reading]
    sizes: list[int]
    rotate: bool = False
    signed: Sequence[list[str]] = ()  #: the groups of that option, where the readings cannot say them

    @property
    def has_axes(self) -> bool:
        return any(reading.role == "components" for reading in self.readings.values())


class Outcome(NamedTuple):
    """The likeliest model comes first. The others are as possible, and would change the result."""

    models: list[Model]
    doubts: list[str]
    is_mixture: bool = True
    is_seen: bool = True  #: the draws show switching, or the user has said what carries a label
    reshaped: Sequence[dict[str, object]] = ()  #: options under which a flat vector would have components
    is_only_alike: bool = False  #: the slots are alike, and no gap shows that they switch


def models_of(choices: dict[Term, list[Reading]], sizes: list[int]) -> list[Model]:
    """Combine the terms' readings, as far as a question would list them."""
    combinations = itertools.islice(itertools.product(*choices.values()), MOST_CHOICES + 1)
    pairs = (zip(choices, readings, strict=True) for readings in combinations)
    return [Model({term: reading for term, reading in each if reading != SHARED}, sizes) for each in pairs]
