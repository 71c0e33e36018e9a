"""The samplers' base class, and the checks of their arguments."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrelabel import InputError

Array = NDArray[Any]
Values = dict[str, Array]
Seed = int | np.random.SeedSequence


class Sampler(ABC):
    """One Markov chain on a mixture of `k` components.

    With `permute`, every sweep ends by shuffling the labels (Frühwirth-Schnatter 2001), which leaves
    the posterior as it is and makes label switching certain.
    """

    def __init__(self, k: int, seed: Seed, permute: bool) -> None:
        self.k = at_least("k", k, 1)
        self._rng = np.random.default_rng(seed)
        self._permute = bool(permute)
        self._label_type = np.min_scalar_type(-self.k)

    def draw(self, count: int, thin: int = 1) -> tuple[Values, Array]:
        """Continue the chain for `count * thin` sweeps, and keep the last of every `thin`.

        Returns the values, each of shape (count, ...), and the log posterior up to a constant, (count,).
        The chain is the same however it is split into calls.
        """
        return self._draw(at_least("count", count, 0), at_least("thin", thin, 1))

    def skip(self, sweeps: int) -> None:
        """Continue the chain and keep nothing, as for a burn-in."""
        if at_least("sweeps", sweeps, 0):
            self._draw(1, sweeps)

    @abstractmethod
    def _draw(self, count: int, thin: int) -> tuple[Values, Array]: ...


def at_least(name: str, value: int, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def observations(data: ArrayLike, *axes: str) -> Array:
    """Return a float copy of `data`, which must be finite and have the named axes."""
    array = np.array(data, dtype=float, order="C")
    if array.ndim != len(axes) or array.size == 0:
        raise InputError(f"data must have shape ({', '.join(axes)}) and not be empty, but has {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("data holds a NaN or an infinity: leave those observations out")
    return array
