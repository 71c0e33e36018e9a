"""Each angle's mean direction, learnt as the draws come, about which its published values are kept."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import FLAGGED, WARMUP, Array, Choice, Values
from streamrelabel.layout.layout import Layout

# Angles whose mean resultant length is under this are spread over the circle, with no direction to follow.
_LEAST_LENGTH = 0.25


class Directions:
    """Angles are in turns. Each centre begins at its first value past warm-up.

    Whenever the draws double, it moves to the mean direction of those that came since it last did.
    """

    def __init__(self, layout: Layout) -> None:
        assert layout.angles
        self._layout, self._angles = layout, layout.angles
        self._centres = np.full(self._angles.columns.size, np.nan)
        #: The sums of the cosines and the sines, and the number of values behind them.
        self._sums = np.zeros((3, len(self._centres)))
        self._seen = 0
        self.is_learning = True

    def turned(self, values: Values, choice: Choice) -> Choice:
        """Return the choice for some raw draws, with the turns that bring each angle nearest its centre."""
        angles = self._layout.labelled_angles(values, choice)
        centres, rows = np.full(angles.shape, np.nan), np.flatnonzero(choice.flags & (WARMUP | FLAGGED) == 0)
        while len(rows):
            due = 1 << self._seen.bit_length()
            some, rows = np.split(rows, [due - self._seen if self.is_learning else len(rows)])
            first = angles[some[np.isnan(angles[some]).argmin(axis=0)], np.arange(angles.shape[1])]
            centres[some] = self._centres = np.where(np.isnan(self._centres), first, self._centres)
            if self.is_learning:
                self._learn(angles[some], due)
        return self._layout.with_turns(choice, centres - angles)

    def _learn(self, angles: Array, due: int) -> None:
        # One draw at a time, so that rounding does not depend on how they were split.
        self._sums = np.concatenate([self._sums[None], unit_vectors(angles)]).cumsum(axis=0)[-1]
        self._seen += len(angles)
        if self._seen == due:
            shift = (mean_direction(self._sums) - self._centres + 0.5) % 1 - 0.5
            self._centres, self._sums = self._centres + np.nan_to_num(shift), np.zeros_like(self._sums)

    def save(self) -> dict[str, Array]:
        table = np.vstack([self._centres, self._sums])
        return {"directions": table, "directions.seen": np.array([self._seen])}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._centres, self._sums = saved["directions"][0].copy(), saved["directions"][1:].copy()
        self._seen = int(saved["directions.seen"][0])


def unit_vectors(angles: Array) -> Array:
    """Return a cosine, a sine and a 1 for each angle (draws, values) in turns, or zeros for a NaN."""
    radians = 2 * np.pi * angles
    return np.nan_to_num(np.stack([np.cos(radians), np.sin(radians), 0 * radians + 1], axis=1))


def mean_direction(sums: Array) -> Array:
    """Return it in turns from the sums (3, values) of `unit_vectors`, or NaN where there is no clear one."""
    cosine, sine, count = sums
    is_clear = np.hypot(cosine, sine) > _LEAST_LENGTH * count
    return np.where(is_clear, np.arctan2(sine, cosine) / (2 * np.pi), np.nan)
