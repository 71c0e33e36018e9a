"""One chain's iteration numbers: whether they rise, and how many are missing."""

from collections import Counter

import numpy as np

from streamrelabel.draws import Array

_MOST_STEPS = 1000  # a column with more distinct steps than this follows no schedule


class Iterations:
    """The usual step is the one by which the sampler thinned, and its multiples are gaps.

    >>> iterations = Iterations()
    >>> iterations.add(np.array([1, 100, 200, 300, 600.0]), np.zeros(5, bool))
    >>> iterations.step, iterations.missing
    (100.0, 2)
    """

    def __init__(self) -> None:
        self.first: float | None = None
        self._latest, self._in_warmup = np.nan, False
        self._steps: Counter[float] = Counter()

    def add(self, numbers: Array, warmup: Array) -> tuple[int, float] | None:
        """Return the first row that does not rise, and the number before it. Warm-up may be counted apart."""
        before, was_warmup = np.append(self._latest, numbers[:-1]), np.append(self._in_warmup, warmup[:-1])
        if (wrong := (numbers <= before) & (warmup >= was_warmup)).any():
            return int(wrong.argmax()), float(before[wrong.argmax()])
        if self.first is None:
            self.first = float(numbers[0])
        self._latest, self._in_warmup = numbers[-1], warmup[-1]
        if len(self._steps) <= _MOST_STEPS:
            with np.errstate(all="ignore"):
                steps = numbers - before
            steps, counts = np.unique(steps[(warmup == was_warmup) & (steps < 2**53)], return_counts=True)
            self._steps.update(dict(zip(steps.tolist(), counts.tolist(), strict=True)))
        return None

    @property
    def step(self) -> float:
        """The commonest step, and the shortest of several that are as common."""
        return min(self._steps, key=lambda step: (-self._steps[step], step), default=1.0)

    @property
    def missing(self) -> int:
        usual = self.step
        if len(self._steps) > _MOST_STEPS or not usual.is_integer():
            return 0
        return sum((int(step // usual) - 1) * count for step, count in self._steps.items() if step > usual)
