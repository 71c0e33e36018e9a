"""Gelman and Rubin's R-hat, from the means and variances of chains that may differ in length."""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array


class Centred(NamedTuple):
    """Series that are cut into segments, with each segment's mean taken out."""

    deviations: Array  #: (series, draws)
    bounds: Array  #: (segments + 1,)
    means: Array  #: (series, segments)
    squares: Array  #: (series, segments): sums of squared deviations

    @property
    def lengths(self) -> Array:
        return np.diff(self.bounds)

    def rhat(self) -> Array:
        return scale_reduction(self.lengths, self.means, self.squares)

    def nested_rhat(self, groups: Array) -> Array:
        """Return nested R-hat (Margossian et al. 2024), given each segment's superchain, rising from 0."""
        sizes = np.bincount(groups)

        def group_means(values: Array) -> Array:
            means: Array = np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=1) / sizes
            return means

        offsets = self.means - self.means[:, :1]
        means = group_means(offsets)
        between_chains = group_means((offsets - means[:, groups]) ** 2) * sizes / (sizes - 1)
        within = (between_chains + group_means(self.squares / (self.lengths - 1))).mean(axis=1)
        between = means.var(axis=1) * len(sizes) / np.float64(len(sizes) - 1)
        rhat: Array = np.sqrt(1 + between / within)
        return rhat


def variances(lengths: Array, means: Array, squares: Array) -> tuple[Array, Array]:
    """Return W and B / m, for chains of mean length m. Each chain counts in proportion to its length.

    These are the mean squares of a one-way analysis of variance, and the usual W and B at equal lengths.
    `lengths` has shape (chains,), or (series, chains) like the others.
    """
    chains, total = np.count_nonzero(lengths, axis=-1), lengths.sum(axis=-1)
    offsets = means - means[:, :1]  # exactly 0 for a constant, which a mean of the means need not give
    offsets -= ((offsets * lengths).sum(axis=1) / total)[:, None]
    between = (offsets**2 * lengths).sum(axis=1) / (chains - 1)
    return squares.sum(axis=1) / (total - chains), between * chains / total


def scale_reduction(lengths: Array, means: Array, squares: Array) -> Array:
    """Return R-hat: NaN for a constant, and infinity if the chains are constant at different values.

    >>> scale_reduction(np.array([5, 5]), np.array([[0.0, 2.0]]), np.array([[4.0, 4.0]])) ** 2
    array([2.8])
    """
    within, between = variances(lengths, means, squares)
    rhat: Array = np.sqrt(1 - np.count_nonzero(lengths, axis=-1) / lengths.sum(axis=-1) + between / within)
    return rhat


def centre(series: Array, bounds: Array) -> Centred:
    """Centre the segments of `series`, in place. Draws past the last bound are ignored."""
    deviations, starts, lengths = series[:, : bounds[-1]], bounds[:-1], np.diff(bounds)
    firsts = deviations[:, starts]  # taken out first, so that a constant leaves exact zeros
    deviations -= np.repeat(firsts, lengths, axis=1)
    means = np.add.reduceat(deviations, starts, axis=1) / lengths
    deviations -= np.repeat(means, lengths, axis=1)
    return Centred(deviations, bounds, firsts + means, np.add.reduceat(deviations**2, starts, axis=1))
