"""How many components are in use, and which are spare, as in an overfitted or Dirichlet-process mixture."""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

_SMALL = 0.05  # of the whole; or half of an equal share, if that is less
_VANISHING = 0.002
_LEAST_DRAWS = 20


class Occupancy(NamedTuple):
    spare: Array  #: (K,): marks the labels that are mostly empty
    shares: Array  #: (draws, K): each component's share, in units of what counts as small
    occupied: dict[str, float] | None  #: the probability of each number of occupied components
    has_shares: bool = True  #: the run has weights or memberships, or is padded

    @classmethod
    def unknown(cls, k: int) -> Self:
        return cls(np.zeros(k, bool), np.ones((1, k)), None, has_shares=False)

    def minor(self, order: Array) -> Array:
        """Mark the labels that hold only fragments of clusters, once the draws are put in this order.

        Such a label is often small. Unless there are spare components, it must also be larger at other times.
        """
        low, median = np.quantile(np.take_along_axis(self.shares, order, 1), [0.1, 0.5], axis=0)
        minor: Array = (low < 1) & (self.spare.any() | (low < median / 3))
        return minor


def find_occupancy(components: Components, *, padded: bool) -> Occupancy:
    """Go by which components are present in a padded run, else by their members, else by their weights."""
    k = components.permutation.shape[1]
    small = min(_SMALL, 0.5 / k)
    shares = _weights(components) if components.shares is None else components.shares
    if padded and components.own:
        present = ~np.isnan(np.concatenate(list(components.own.values()), axis=2)).all(axis=2)
        spare, occupied, firm = present.mean(axis=0) < 0.5, present, present
        shares = present * small
    elif shares is None:
        return Occupancy.unknown(k)
    else:
        low, median = np.quantile(shares, [0.1, 0.5], axis=0)
        firm = shares >= small
        if components.counted:
            occupied = shares > 0
            spare = (median < small) & (occupied.mean(axis=0) < 2 / 3)
        else:
            # A rare cluster has a small weight too, but one that stays away from zero.
            spare = (median < small) & (low < np.minimum(_VANISHING, median / 2))
            occupied = shares > median.min(where=~spare, initial=2 * small) / 2
    # A component that one chain always uses and the others lack is a disagreement, which must be judged.
    for chain in np.unique(components.chains):
        if len(mine := firm[components.chains == chain]) >= _LEAST_DRAWS:
            spare &= mine.mean(axis=0) < 0.95
    # Wrong labels can spread a cluster thinly over many, so as many stay as most draws have clusters.
    clusters = max(1, int(np.quantile(firm.sum(axis=1), 0.1)))
    spare[np.argsort(-firm.mean(axis=0), kind="stable")[:clusters]] = False
    if not (spare.any() or components.counted or padded):
        return Occupancy(spare, shares / small, None)  # a small weight does not say that it has no members
    numbers, counts = np.unique(occupied.sum(axis=1), return_counts=True)
    probabilities = dict(zip(map(str, numbers), (counts / counts.sum()).tolist(), strict=True))
    return Occupancy(spare, shares / small, probabilities)


def _weights(components: Components) -> Array | None:
    """Return the first variable that sums to 1 over the components, or nearly, as truncated sticks do."""
    for name, values in components.own.items():
        if values.size and name not in components.cells and values.min() >= 0:
            totals = values.sum(axis=1)
            if totals.max() < 1.01 and np.median(totals) > 0.98:
                weights: Array = values.mean(axis=2)
                return weights
    return None
