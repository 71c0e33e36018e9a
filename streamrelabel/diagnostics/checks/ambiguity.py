"""Pairs of components that overlap so far that the relabelling partly makes their separate summaries."""

import numpy as np
from scipy.special import expit

from streamrelabel.draws import Array

_SWAP_PROBABILITY = 0.05
_SIMILARITY = 0.5
_MOST_PAIRS = 1000
_LEAST_DRAWS = 20
_BUDGET = 2**22  # draws times features times K squared
_DEGREES = 3


def by_parameters(features: Array) -> list[list[int]]:
    """Return the ambiguous pairs, given relabelled values of shape (draws, features, K)."""
    if len(features) < _LEAST_DRAWS:
        return []
    return _pairs(swap_probabilities(features), _SWAP_PROBABILITY)


def by_allocations(classification: Array) -> list[list[int]]:
    """Return the pairs that share their observations, given probabilities of shape (observations, K)."""
    classification = np.nan_to_num(classification)
    # A component that holds less than one observation on average has no summary to distort.
    occupied = classification * (classification.sum(axis=0) >= 1)
    products = occupied.T @ occupied
    norms = np.sqrt(products.diagonal())
    return _pairs(products / np.outer(norms, norms), _SIMILARITY)


def swap_probabilities(features: Array) -> Array:
    """Return, for each pair of labels, the mean probability that a draw has them the wrong way round.

    Each label is modelled by independent Student-t distributions, fitted by quantiles. Heavy tails keep
    a draw from the prior, as an empty component makes, from counting as proof of anything.
    """
    _, width, k = features.shape
    features = np.where(features.min(axis=(0, 2))[:, None] > 0, np.log(features), features)
    low, location, high = np.quantile(features, [0.2, 0.5, 0.8], axis=0)
    scale = (high - low) / 2  # these quantiles of a t with 3 degrees of freedom are -0.98 and 0.98
    scale = np.where(scale > 0, scale, features.std(axis=0))
    scale = np.maximum(scale, 1e-6 * np.ptp(location, axis=1, keepdims=True) + 1e-150)

    wanted = max(_LEAST_DRAWS, _BUDGET // (width * k * k))
    chosen = features[:: max(1, len(features) // wanted)]
    total, step = np.zeros((k, k)), max(1, 2**16 // (width * k * k))
    for start in range(0, len(chosen), step):
        distance = (chosen[start : start + step, :, None, :] - location[:, :, None]) / scale[:, :, None]
        cost = (_DEGREES + 1) / 2 * np.log1p(distance**2 / _DEGREES).sum(axis=1)
        extra = cost - cost.diagonal(axis1=1, axis2=2)[:, :, None]
        total += expit(-np.abs(extra + extra.transpose(0, 2, 1))).sum(axis=0)
    return total / len(chosen)


def _pairs(overlap: Array, limit: float) -> list[list[int]]:
    pairs = np.argwhere(np.triu(overlap > limit, 1))
    worst = np.argsort(-overlap[tuple(pairs.T)], kind="stable")[:_MOST_PAIRS]
    listed: list[list[int]] = pairs[np.sort(worst)].tolist()
    return listed
