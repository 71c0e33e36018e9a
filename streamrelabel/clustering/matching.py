"""Which components of two fits are the same, and which split or merged between them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment, nnls

from streamrelabel.components.reference import Summary, pairing_costs
from streamrelabel.draws import Array

#: Below this, two components have little in common but that nothing better was left.
LEAST_AGREEMENT = 0.5
_EMPTY = 0.002  # of the observations: a component with less has no members to compare
_NOTABLE = 0.02  # of the observations: fewer come and go between spare components
_LINKED = 0.25  # of a component's members: so many must go to another for that to be a split


class Match(NamedTuple):
    """How a fit's components stand to an earlier fit's. Arrays over the fit are in its own order."""

    partner: Array  #: (K,): the earlier component that each is, or -1
    closeness: Array  #: (K,): to its partner, or NaN. An agreement from 0 to 1, or a distance in sds.
    links: Array  #: bool (earlier K, K): the pairs that share much

    @property
    def order(self) -> Array:
        """The component to put in each place: a shared one keeps its number, and the others fill the rest.

        >>> Match(np.array([-1, 1, 0, 2]), np.ones(4), np.ones((3, 4), bool)).order.tolist()
        [2, 1, 3, 0]
        """
        k = len(self.partner)
        order, keeps = np.full(k, -1), (self.partner >= 0) & (self.partner < k)
        order[self.partner[keeps]] = np.flatnonzero(keeps)
        others = np.flatnonzero(~keeps)
        order[order < 0] = others[np.argsort(self.partner[others], kind="stable")]
        return order


def agreements(products: Array, first: Array, second: Array, observations: int) -> Array:
    """Return 1 less the relative squared distance of memberships, given their products and sums of squares.

    For memberships of 0 or 1 this is Dice's coefficient. Two empty components agree.
    """
    floor = _EMPTY * observations
    agreement: Array = (2 * products + floor) / (first + second + floor)
    return agreement


def match_memberships(earlier: Array, later: Array) -> Match:
    """Match two fits' memberships of the same observations, (observations, K) each."""
    products, squares = earlier.T @ later, earlier.T @ earlier
    closeness = agreements(products, np.diag(squares)[:, None], (later**2).sum(axis=0), len(later))
    rows, columns = linear_sum_assignment(closeness, maximize=True)
    # Where each earlier component's members went. A regression sees through memberships that are soft.
    root = np.linalg.cholesky(squares + np.eye(len(squares)) * (1e-9 * squares.trace() + 1e-12))
    went = np.column_stack([nnls(root.T, column)[0] for column in np.linalg.solve(root, products).T])
    flows = went * earlier.mean(axis=0)[:, None]
    links = (went >= _LINKED) | (flows > flows.sum(axis=0) / 2)
    links &= flows > min(_NOTABLE, _LINKED / max(links.shape))
    links[rows, columns] |= closeness[rows, columns] >= LEAST_AGREEMENT
    return _match(rows, columns, closeness, links)


def explained(earlier: Array, later: Array) -> float:
    """Return the share of the variance of either fit's memberships that the other's explain, at best."""
    shares = []
    for one, other in ((earlier, later), (later, earlier)):
        one, other = one - one.mean(axis=0), other - other.mean(axis=0)
        fitted = one @ np.linalg.lstsq(one.T @ one, one.T @ other)[0]
        shares.append(float((fitted**2).sum() / max((other**2).sum(), 1e-300)))
    return max(shares)


def match_parameters(earlier: Summary, later: Summary) -> Match:
    """Match two fits by the values that both have. A split or a merger is seen only in the weights."""
    costs = pairing_costs(earlier, *later)
    rows, columns = linear_sum_assignment(costs)
    with np.errstate(all="ignore"):
        squares = (earlier.mean[:, :, None] - later.mean[:, None]) ** 2
        squares /= earlier.variance[:, :, None] + later.variance[:, None]
    distances = np.sqrt(np.nan_to_num(squares).mean(axis=0))
    links = np.zeros(costs.shape, bool)
    for before, after in zip(earlier.mean, later.mean, strict=True):
        if all((each >= 0).all() and abs(each.sum() - 1) < 0.02 for each in (before, after)):
            lost = before[rows] - after[columns]
            for new in np.setdiff1d(np.arange(len(after)), columns):
                if len(donors := rows[lost > max(after[new] / 2, _EMPTY)]):
                    links[donors[costs[donors, new].argmin()], new] = after[new] > _EMPTY
            for gone in np.setdiff1d(np.arange(len(before)), rows):
                if len(heirs := columns[-lost > max(before[gone] / 2, _EMPTY)]):
                    links[gone, heirs[costs[gone, heirs].argmin()]] = before[gone] > _EMPTY
            break
    links[rows, columns] = True
    return _match(rows, columns, distances, links)


def _match(rows: Array, columns: Array, closeness: Array, links: Array) -> Match:
    partner, own = np.full(links.shape[1], -1), np.full(links.shape[1], np.nan)
    partner[columns], own[columns] = rows, closeness[rows, columns]
    return Match(partner, own, links)
