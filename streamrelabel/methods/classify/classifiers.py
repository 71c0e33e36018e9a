"""Where a draw's classification of the observations comes from: the sampler, or the data."""

from typing import ClassVar, Protocol

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.mixture import NormalMixture

HOW_TO_GIVE = (
    "probabilities, a variable of shape (observations, K), or for a normal mixture its data and the roles "
    "of its variables, as in mixture={'weight': 'w', 'mean': 'mu', 'sd': 'sigma'}"
)
_ROUNDING = 1e-3  # as far as printing to a few digits can push a probability over 1


class Classifier(Protocol):
    """Each method returns its array, then a bool (draws,) that marks the draws it could classify."""

    inputs: ClassVar[tuple[str, ...]]  #: the options that it rests on
    observations: int
    variables: list[str]  #: those that it reads

    def probabilities(self, values: Values) -> tuple[Array, Array]:
        """Return float64 (draws, observations, K)."""

    def allocations(self, values: Values) -> tuple[Array, Array]:
        """Return each observation's most probable component, int16 (draws, observations)."""

    def explain(self, draw: Values) -> str:
        """Say why it could not classify this one draw."""


class SentProbabilities:
    """The variable that the option `probabilities` names."""

    inputs: ClassVar[tuple[str, ...]] = ("probabilities",)

    def __init__(self, layout: Layout, name: str) -> None:
        self._variable = layout.schema[name]
        self.observations = self._variable.shape[0]
        self.variables = [name]

    def probabilities(self, values: Values) -> tuple[Array, Array]:
        array = np.array(values[self._variable.name], float, order="C")
        return array, np.asarray(_is_probability(array).all(axis=(1, 2)))

    def allocations(self, values: Values) -> tuple[Array, Array]:
        array, valid = self.probabilities(values)
        return array.argmax(axis=2).astype(np.int16), valid

    def explain(self, draw: Values) -> str:
        array = draw[self._variable.name][0]
        return f"{self._variable.describe_first(array, ~_is_probability(array))}, not a probability"


def _is_probability(array: Array) -> Array:
    return (array >= 0) & (array <= 1 + _ROUNDING)


def classifier_of(layout: Layout, *, prefer_data: bool = False) -> Classifier | None:
    """Return what classifies this run's observations, if anything does."""
    options = layout.options
    if options.data is not None and (prefer_data or not options.probabilities):
        return NormalMixture(layout, options.data)
    if options.probabilities:
        return SentProbabilities(layout, options.probabilities)
    if options.mixture is not None:
        raise InputError("mixture is given without data: give the observations that were fitted as well")
    return None


def count_allocations(layout: Layout, classifier: Classifier | None) -> int:
    """Return how many observations a method of allocations reads, having checked that there are some."""
    if observations := classifier.observations if classifier else layout.observations:
        return observations
    raise InputError(
        f"method {layout.method} needs each observation's allocation: give labels (--labels z), "
        f"or {HOW_TO_GIVE}"
    )
