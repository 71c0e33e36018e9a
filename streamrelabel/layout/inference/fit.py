"""How closely draws keep to one value in each cell, by which two readings of a variable are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array

_FREEDOM = 2
_STEPS = 6
_PLACES = 6
_MOST_EXPLAINED = 0.3


class Fit(NamedTuple):
    """The greatest log likelihood of some draws, if each cell has a distribution of its own."""

    score: float
    cells: Array  #: the draws, (draws, cells)

    def beats(self, other: "Fit") -> bool:
        """Whether the score is higher by more than chance would make it, given how slowly the chains move."""
        lead, by_chance = self.score - other.score, 10 + 3 * np.sqrt(self.cells.shape[1])
        if lead <= by_chance:
            return False
        return bool(lead > by_chance * min(draws_per_effective_draw(fit.cells) for fit in (self, other)))

    def depends_on(self, permutations: Sequence[Array]) -> bool:
        """Whether the labelling still explains much of the spread, as it does under a reading half right."""
        ranks = self.cells.argsort(axis=0).argsort(axis=0)[:, self.cells.std(axis=0) > 0]
        places = np.hstack([each[:, :_PLACES] for each in permutations])
        design = (places[:, :, None] == np.arange(min(places.max() + 1, _PLACES))).reshape(len(ranks), -1)
        design = np.column_stack([np.ones(len(ranks)), design])
        coefficients, _, used, _ = np.linalg.lstsq(design, ranks)
        left = ((ranks - design @ coefficients) ** 2).sum() / max(len(ranks) - used, 1)
        return bool(left < (1 - _MOST_EXPLAINED) * ranks.var(axis=0).sum())

    def differs_from(self, other: "Fit") -> bool:
        """Whether a summary of the draws would differ by a sizeable part of their spread."""
        spread = np.hypot(self.cells.std(axis=0), other.cells.std(axis=0)) / np.sqrt(2)
        shift = abs(self.cells.mean(axis=0) - other.cells.mean(axis=0))
        shifts = np.divide(shift, spread, out=np.zeros_like(shift), where=spread > 0)
        return bool(np.sqrt((shifts**2).mean()) > 0.5 + 3 / np.sqrt(len(self.cells)))


def student_fit(draws: Array, least_scale: float) -> Fit:
    """Fit a Student-t to each cell, by EM."""
    cells = draws.reshape(len(draws), -1)
    centre = np.median(cells, axis=0)
    values = np.clip((cells - centre) / least_scale, -1e30, 1e30)
    centre, variance = np.zeros_like(centre), np.median(abs(values), axis=0) ** 2 + 1
    for _ in range(_STEPS):
        weights = 1 / (_FREEDOM + (values - centre) ** 2 / variance)
        centre = (weights * values).sum(axis=0) / weights.sum(axis=0)
        variance = (weights * (values - centre) ** 2).sum(axis=0) / weights.sum(axis=0) + 1
    tails = (_FREEDOM + 1) * np.log1p((values - centre) ** 2 / variance / _FREEDOM)
    return Fit(-float((np.log(variance) + tails).sum()) / 2, values * least_scale + np.median(cells, axis=0))


def categorical_fit(draws: Array) -> Fit:
    """Fit the frequencies of whole numbers to each cell."""
    cells = draws.reshape(len(draws), -1)
    counts = np.unique(cells * cells.shape[1] + np.arange(cells.shape[1]), return_counts=True)[1]
    return Fit(float((counts * np.log(counts / len(cells))).sum()), cells)


def draws_per_effective_draw(draws: Array) -> float:
    """Return the autocorrelation time of an AR(1) series whose steps are as large as these draws'."""
    cells = draws.reshape(len(draws), -1)
    steps = np.median(abs(np.diff(cells, axis=0)), axis=0)
    spread = np.median(abs(cells - np.median(cells, axis=0)), axis=0)
    if not spread.any():
        return 1.0
    roughness = min(float(np.median(steps[spread > 0] / spread[spread > 0])) ** 2 / 2, 1)
    return min((2 - roughness) / max(roughness, 1e-9), len(cells) / 8 + 1)
