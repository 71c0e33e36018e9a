"""A Student-t for each feature of each label, after the features of a component are made uncorrelated.

    cost = sum over the features of log(scale) + (n + 1) / 2 * log(1 + z² / n),    z = W (x - centre)

The cost grows so slowly that a wild value, or a wild component, leaves the others' labels alone.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from streamrelabel.components.features import MOST_CORRELATED, Features
from streamrelabel.components.noise import TINY, quantile
from streamrelabel.draws import Array

#: n, the degrees of freedom: the usual choice for robust fits (Lange, Little and Taylor 1989).
FREEDOM = 4
_STEPS = 2  # of EM, from the median, which is already near
_PRIOR_DRAWS = 2  # the weight of the label-free noise in each label's variance
# A weight says how many observations a component classifies, so it counts this many times when labels are
# chosen. It counts once in a score, or sorting by weights that are mere noise could win.
_WEIGHTS_COUNT = 2
# A label keeps its own correlations only on a ridge of its own, which at least halves its volume. Milder ones
# mostly describe where overlapping components were cut apart.
_OWN_VOLUME = 0.5
_MANY = 32  # with more features than this, chance differences between centres could add up to a real one
_FARTHEST = 1e15  # scales; a square must fit in single precision
# The weights that are tried for independence, against the correlations that were seen.
_SHRINKAGES = np.array([1, 0.7, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-5, 1e-6])


class Student(NamedTuple):
    centre: Array  #: (labels, features)
    scale: Array  #: (labels, features)
    whitener: Array | None  #: (labels, features, features): W, or None where that is 1 / scale
    volume: Array  #: (labels,): the cost of a component that lies at the centre
    absence: Array  #: (labels,): the cost of one that is absent
    freedom: Array  #: (features,): how much each counts
    emphasis: Array  #: (features,): how much each counts when labels are chosen

    @classmethod
    def fit(
        cls, labelled: Array, features: Features, persistence: float = 1, *, correlated: bool = True
    ) -> Self:
        """Estimate each label's distribution from features (features, labels, draws)."""
        width, k, draws = labelled.shape
        present = ~np.isnan(labelled[:1]).any(axis=0)
        counts, noise = present.sum(axis=1), features.noise[:, None]
        # A label that was never present may take any component.
        centre = np.where(counts > 0, quantile(labelled, counts, 0.5), 0)
        if not counts.all():
            known = centre[:, counts > 0] if counts.any() else centre
            centre = np.where(counts > 0, centre, known.mean(axis=1, keepdims=True))
            noise = noise + (counts == 0) * known.var(axis=1, keepdims=True)
        deviations = labelled - centre[..., None]
        squares = quantile(deviations**2, counts, 0.65)  # where a Student-t is one scale out
        if not present.all():
            deviations, squares = np.where(present, deviations, 0), np.where(counts > 0, squares, 0)

        floor = noise * (features.ranks.ties[:, None] + 1 / (counts + 1) ** 2)
        trust = (counts - 1).clip(0) / (counts - 1 + _PRIOR_DRAWS).clip(1)

        def steadied(variance: Array) -> Array:
            return np.asarray(noise * ((variance + floor) / noise) ** trust)

        variance, unbiased = steadied(squares), counts / (counts - 1).clip(1)
        correlated = correlated and 1 < width <= MOST_CORRELATED and draws > 2
        for step in range(_STEPS):
            squares = deviations**2 / variance[..., None]
            # Correlations need one weight for the whole component, which cannot bend a ridge.
            last = correlated and step == _STEPS - 1
            weights = present / (FREEDOM + (squares.sum(axis=0, keepdims=True) if last else squares))
            weights /= weights.sum(axis=-1, keepdims=True) + TINY
            move = np.vecdot(weights, deviations)
            centre, deviations = centre + move, deviations - move[..., None]
            variance = steadied(seen := unbiased * np.vecdot(weights * deviations, deviations))

        # A new draw lies further out by the centre's own error.
        scale, whitener = np.sqrt(variance * (1 + 1 / counts.clip(1))).T, None
        volume = np.log(scale) @ features.freedom
        if correlated:
            standard = deviations * np.sqrt(weights * unbiased[:, None] / (seen[..., None] + TINY))
            matrices, which = _correlations(standard.swapaxes(0, 1), counts)
            sizes, axes = np.linalg.eigh(matrices)
            whitener = ((axes / np.sqrt(sizes)[:, None]) @ axes.mT)[which] / scale[:, None]
            volume += np.log(sizes).sum(axis=1)[which] / 2
        if k > 1 and width > (_MANY if correlated else 1):
            centre = _pooled(centre, variance / (counts / persistence).clip(1))
        share = (counts + 0.5) / (draws + 1)  # Jeffreys' estimate of how often the label is present
        emphasis = features.freedom * np.where(features.weights, _WEIGHTS_COUNT ** trust.mean(), 1)
        volume, absence = volume - np.log(share), -np.log1p(-share)
        return cls(centre.T, scale, whitener, volume, absence, features.freedom, emphasis)

    def table(self, features: Array) -> Array:
        """Return the cost of each (label, component, draw), in single precision.

        That is quicker, and hides the last digits in which a matrix product depends on the number of draws.
        """
        width, k, draws = features.shape
        labels = len(self.centre)
        if self.whitener is None:
            standard = (features.reshape(width, k * draws) - self.centre[..., None]) / self.scale[..., None]
        else:
            standard = self.whitener @ (features.reshape(width, k * draws) - self.centre[..., None])
        costs = self._tails(standard, self.emphasis).reshape(labels, k, draws)
        if (absent := np.isnan(costs[0])).any():
            costs[:, absent] = self.absence[:, None]
        return costs

    def residuals(self, labelled: Array) -> Array:
        """Return z for components under their own labels, (labels, features, draws)."""
        deviations = labelled.swapaxes(0, 1) - self.centre[..., None]
        residuals: Array = (
            deviations / self.scale[..., None] if self.whitener is None else self.whitener @ deviations
        )
        return residuals

    def costs(self, labelled: Array) -> Array:
        """Return what each component costs under its own label, (labels, draws)."""
        costs = self._tails(self.residuals(labelled), self.freedom)
        return np.where(np.isnan(costs), self.absence[:, None], costs)

    def _tails(self, standard: Array, counts: Array) -> Array:
        terms = standard.clip(-_FARTHEST, _FARTHEST, out=standard).astype(np.float32)
        terms *= terms
        terms += FREEDOM
        np.log(terms, out=terms)
        weights = (FREEDOM + 1) / 2 * counts
        terms *= weights.astype(np.float32)[:, None]
        costs: Array = terms.sum(axis=1)
        costs += (self.volume - np.log(FREEDOM) * weights.sum()).astype(np.float32)[:, None]
        return costs


def _correlations(standard: Array, counts: Array) -> tuple[Array, Array]:
    """Return some correlation matrices, and which one each label has.

    The residuals are (labels, features, draws), and their squares sum to 1 over the draws.
    All the labels' pooled correlations are shrunk towards independence, by the weight that best predicts
    each residual from the others. Each label's own are shrunk towards those.
    """
    width, freedoms = standard.shape[1], (counts - 1).clip(0)
    own = standard @ standard.mT
    shares = freedoms / max(freedoms.sum(), 1)
    sizes, axes = np.linalg.eigh(np.tensordot(shares, own, 1))
    shrunk = (1 - _SHRINKAGES[:, None]) * sizes.clip(0) + _SHRINKAGES[:, None]
    # Leaving out one residual changes the inverse and the determinant by a term of rank one.
    some = standard[..., :: max(1, standard.shape[-1] // 32)]
    distances = counts[:, None, None] * (1 / shrunk) @ (axes.T @ some) ** 2
    left = (1 - (1 - _SHRINKAGES[:, None]) * distances / max(freedoms.sum(), 1)).clip(1e-12)
    used = max(1, np.count_nonzero(distances[:, 0]))
    losses = np.log(shrunk).sum(axis=1) + (np.log(left) + distances / left).sum(axis=(0, 2)) / used
    pooled = (axes * shrunk[losses.argmin()]) @ axes.T
    # The pool weighs as many draws as twice the correlations' number.
    trust = (freedoms / (freedoms + width * (width + 1)))[:, None, None]
    correlations = trust * own + (1 - trust) * pooled
    correlations[:, np.arange(width), np.arange(width)] = correlations.diagonal(axis1=1, axis2=2).clip(1)
    pooled[np.arange(width), np.arange(width)] = pooled.diagonal().clip(1)
    apart = np.linalg.slogdet(correlations)[1] < np.linalg.slogdet(pooled)[1] + 2 * np.log(_OWN_VOLUME)
    return np.concatenate([pooled[None], correlations[apart]]), apart * apart.cumsum()


def _pooled(centres: Array, errors: Array) -> Array:
    """Shrink centres (features, labels) towards their mean, as James and Stein do, given their variances.

    Among many features, the errors of those that tell nothing would drown the few that do. A feature whose
    labels differ by more than the largest that chance would give is spared.
    """
    width, k = centres.shape
    mean = ((centres / errors).sum(axis=1) / (1 / errors).sum(axis=1))[:, None]
    chi_square = ((centres - mean) ** 2 / errors).sum(axis=1, keepdims=True) + TINY
    by_chance = chdtri(k - 1, 1 / width)
    kept = np.maximum(1 - by_chance / chi_square, 1 - (k - 1) / np.minimum(chi_square, by_chance).mean())
    return np.asarray(mean + kept.clip(0) * (centres - mean))
