"""What the search needs of a model, whichever library it is written in."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from streamrelabel.asking.supports import Support
from streamrelabel.draws import Array, Values
from streamrelabel.errors import Error

#: How many random points a library gives, from which the supports are read.
PROBES = 24
#: Unconstrained values are drawn from minus this to this.
REACH = 2.0


class Unanswered(Error):
    """The model cannot be evaluated, or not within the budget. Its text is the cause."""

    is_final = False  #: whether other points would fare no better


class OverBudget(Unanswered):
    is_final = True


class Density(ABC):
    """Points are constrained values with a leading axis. One that cannot be evaluated gives NaN."""

    #: Each parameter where its unconstrained values are 0, as one point.
    centre: Values
    #: `PROBES` points around the centre. Integer parameters are drawn over their whole range.
    probes: Values
    #: Points that are nearer to the data, if the library knows of any.
    typical: Values
    label_base = 0
    #: Whether `likelihood` leaves out the prior. Where it cannot, `prior` has no terms.
    tells_prior_apart = True
    #: Whether a point that breaks an ordering constraint cannot be evaluated.
    enforces_order = False
    _deadline = np.inf

    @abstractmethod
    def _likelihood(self, points: Values) -> Array: ...

    @abstractmethod
    def _prior(self, points: Values) -> dict[str, Array]: ...

    @abstractmethod
    def _derived(self, points: Values) -> dict[str, Array]: ...

    def likelihood(self, points: Values) -> Array:
        """Return each observation's log likelihood, shape (points, observations)."""
        self._check_budget()
        return self._likelihood(points)

    def prior(self, points: Values) -> dict[str, Array]:
        """Return the log prior's terms, each (points,), by their variables' names.

        A term may include the likelihood, as terms are compared only where that is the same.
        """
        self._check_budget()
        return self._prior(points)

    def total_prior(self, points: Values) -> Array:
        return sum(self.prior(points).values(), np.zeros(count(points)))

    def derived(self, points: Values) -> dict[str, Array]:
        """Return the other values that a sampler saves."""
        self._check_budget()
        return self._derived(points)

    def joint(self, points: Values) -> Array | None:
        """Return log weight plus log density, (points, observations, K), if the library knows the mixture."""
        return None

    @cached_property
    def supports(self) -> dict[str, Support]:
        return {name: Support.of(centre[0], self.probes[name]) for name, centre in self.centre.items()}

    def points_of(self, draws: Values) -> dict[str, Array]:
        """Return the parameters of saved draws in full precision, and back on their supports."""
        for name, centre in self.centre.items():
            if name not in draws:
                raise Unanswered(f"the draws lack its parameter {name}")
            if draws[name].shape[1:] != centre.shape[1:]:
                raise Unanswered(f"its {name} has shape {centre.shape[1:]}, not {draws[name].shape[1:]}")
        return {name: support.restore(draws[name]) for name, support in self.supports.items()}

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Have evaluations raise Unanswered once the block has taken so much processor time."""
        self._deadline = _processor_seconds() + seconds
        try:
            yield
        finally:
            self._deadline = np.inf

    def _check_budget(self) -> None:
        if _processor_seconds() > self._deadline:
            raise OverBudget("it takes too long to evaluate")


def _processor_seconds() -> float:
    return sum(os.times()[:4])  # with child processes, which evaluate Stan's models


def count(points: Values) -> int:
    return len(next(iter(points.values())))


def take(points: Values, rows: slice | Array | list[int]) -> dict[str, Array]:
    return {name: array[rows] for name, array in points.items()}


def join(parts: Sequence[Values]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def one_by_one(function: Callable[..., Sequence[Array]], points: Values, names: Sequence[str]) -> list[Array]:
    """Call a function on each point's values, and stack each of its outputs. Raises if every call does."""
    rows: list[Sequence[Array] | None] = []
    with np.errstate(all="ignore"):
        for row in range(count(points)):
            try:
                rows.append([np.array(each) for each in function(*(points[name][row] for name in names))])
            except (ArithmeticError, AssertionError, IndexError, ValueError) as error:
                rows.append(None)
                cause = error
    if (good := next((row for row in rows if row is not None), None)) is None:
        raise Unanswered(str(cause).partition("\n")[0])
    blank = [np.full(each.shape, np.nan) for each in good]
    return [np.stack(column) for column in zip(*(row or blank for row in rows), strict=True)]


def agree(first: Array, second: Array, tolerance: float = 1e-11) -> Array:
    """Mark the points, along the first axis, at which two arrays differ only by rounding."""
    with np.errstate(invalid="ignore"):
        close = np.isclose(first, second, rtol=tolerance, atol=100 * tolerance, equal_nan=True)
    return np.asarray(close.reshape(len(close), -1).all(axis=1))
