"""Turning centred positions towards their mean, learnt as the draws come.

Varimax suits loadings, which have a simple structure. A cloud of positions may have none, and then its
varimax rotation wanders from draw to draw.
"""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import ROTATION, WARMUP, Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.rotation import Rotation


class Procrustes:
    """The reference is the first draw past warm-up. As the draws double, it is the new ones' mean."""

    def __init__(self, layout: Layout) -> None:
        self._rotation = next(step for step in layout.steps if isinstance(step, Rotation))
        self._positions = next(
            each for each in layout.components if each.answers_to(layout.options.signed[0])
        )
        #: Each is (positions, K).
        self._reference, self._sum = np.zeros((2, self._positions.width, layout.k))
        self._seen = 0
        self.is_learning = True

    def turned(self, values: Values, found: Values, flags: Array) -> tuple[Values, dict[str, Array]]:
        """Take what `Layout.standardise` gave, and return it with each draw turned to the reference."""
        positions = np.ascontiguousarray(self._positions.by_component(values), float)
        turns = np.tile(np.eye(positions.shape[2]), (len(positions), 1, 1))
        rows = np.flatnonzero((flags & WARMUP == 0) & (abs(positions) < 1e100).all(axis=(1, 2)))
        while len(rows):
            due = 1 << self._seen.bit_length()
            some, rows = np.split(rows, [due - self._seen if self.is_learning else len(rows)])
            if self._seen:
                left, _, right = np.linalg.svd(positions[some].mT @ self._reference)
                turns[some] = left @ right
            if self.is_learning:
                self._learn(positions[some] @ turns[some], due)
        turned = self._rotation.apply(values, {ROTATION: turns})
        return {**values, **turned}, {**found, ROTATION: np.ascontiguousarray(found[ROTATION]) @ turns}

    def _learn(self, positions: Array, due: int) -> None:
        # One draw at a time, so that rounding does not depend on how they were split.
        self._sum = np.concatenate([self._sum[None], positions]).cumsum(axis=0)[-1]
        self._seen += len(positions)
        if self._seen == due:  # the reference's size makes no difference to a rotation
            self._reference, self._sum = self._sum, np.zeros_like(self._sum)

    def save(self) -> dict[str, Array]:
        return {"positions": np.array([self._reference, self._sum]), "positions.seen": np.array([self._seen])}

    def restore(self, saved: Mapping[str, Array]) -> None:
        (self._reference, self._sum), self._seen = saved["positions"].copy(), int(saved["positions.seen"][0])
