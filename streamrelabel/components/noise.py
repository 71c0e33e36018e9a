"""How much a value varies within one component, judged without labels.

No labelling changes a draw's sorted values. Where the components are far apart, each rank is one component.
"""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.draws import Array

# A deviation counts as at most this many upper quartiles, which is 4.6 sd of a normal, so a wild one is mild.
_MOST_DEVIATION = 4
_MOST_SERIES = 32  # enough for a mean
# Squares of smaller differences would be rounding errors, as values are in units of their usual size.
TINY = 1e-28


class Ranks(NamedTuple):
    """Each value's order statistics over the components, summarised over the draws."""

    median: Array  #: (values, ranks)
    variance: Array  #: (values, ranks)
    ties: Array  #: (values,): the share of the draws that repeat their rank's median, as rounded values do

    @classmethod
    def of(cls, values: Array) -> Self:
        """`values` is (values, components, draws). A rank that absent components mostly fill is left out."""
        ordered = np.sort(values, axis=1)
        counts = (~np.isnan(ordered[0])).sum(axis=-1)
        common = max(1, np.count_nonzero(2 * counts > counts[0]))
        ordered, counts = ordered[:, :common], np.maximum(counts[:common], 1)
        median = quantile(ordered, counts, 0.5)
        squares = (ordered - median[..., None]) ** 2
        quartile = quantile(squares, counts, 0.75)
        most = np.where(quartile > 0, _MOST_DEVIATION**2 * quartile, np.inf)
        variance = np.nansum(np.minimum(squares, most[..., None]), axis=-1) / np.maximum(counts - 1, 1)
        ties = ((squares == 0).sum(axis=-1) - 1).clip(0) / counts
        return cls(np.nan_to_num(median), variance + TINY, ties.mean(axis=1))

    @property
    def noise(self) -> Array:
        """The variance of each value within a typical component.

        Where components crowd together, with an sd of s and gaps of g, sorting leaves each rank a variance
        of only s g / √π (Harris 1965). That is undone here, up to the variance of all the values.
        """
        variance, between = self.variance, self.median.var(axis=1)
        if self.median.shape[1] > 1:
            crowded = np.pi * variance**2 / (np.gradient(self.median, axis=1) ** 2 + TINY)
            variance = crowded.clip(variance, variance + between[:, None])
        noise: Array = np.sort(variance)[:, (variance.shape[1] - 1) // 2] + 1e-12 * between
        return noise

    @property
    def clarity(self) -> Array:
        """How well sorting each value would tell the components apart: the mean log of gap over sd."""
        gaps = np.diff(self.median) ** 2 / (self.variance[:, 1:] + self.variance[:, :-1])
        clarity: Array = np.log1p(gaps).sum(axis=1) / (2 * self.median.shape[1])
        return clarity


def autocorrelation_time(series: Array, follows: Array | None = None) -> float:
    """Return the mean over series (..., draws) of that of an AR(1) process with steps as large as theirs.

    `follows` marks the draws that come straight after the one before. Ranks keep wild values mild.
    """
    series = series.reshape(-1, draws := series.shape[-1])
    series = series[series.min(axis=1) < series.max(axis=1)]
    follows = np.ones(draws - 1, bool) if follows is None else follows[1:]
    if not (len(series) and follows.any()):
        return 1.0
    ranks = series[:: 1 + len(series) // _MOST_SERIES].argsort().argsort()
    roughness = (np.diff(ranks)[:, follows] ** 2).mean(axis=1) / (draws * (draws + 1) / 6)
    return max(1.0, float(np.mean(2 / roughness) - 1))


def quantile(values: Array, counts: Array, share: float) -> Array:
    """Return a quantile over the draws of (values, labels, draws), given each label's count of numbers.

    It is quicker than NumPy's, which would interpolate and search for the NaNs.
    """
    return np.sort(values)[:, np.arange(len(counts)), (share * counts).astype(int)]
