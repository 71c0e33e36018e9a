"""The form in which each value is nearest to normal within a component, chosen without labels.

Every step treats a draw's components alike, so it favours no labelling.
"""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.noise import TINY, Ranks
from streamrelabel.components.ridges import Ridge, find_ridges
from streamrelabel.draws import Array

AS_IT_IS, ROOT, LOG, ANGLE = range(4)
#: Correlations are fitted among at most so many values, since they cost the square of that.
MOST_CORRELATED = 128
_MOST_COMPARED = 4096  # values among which repeats are sought, for the same reason
_TURNS = (2 * np.pi, 360)
_FARTHEST = 1e30  # usual sizes; beyond this, the square of a variance could overflow
# What all the components of a draw share is cut to this many sds of what they do not. Removing it all
# would leave K values with fewer than K degrees of freedom.
_SHARED_SDS = 2
# A value that repeats its median more often than this is discrete. Its few patterns could pass for one shape
# that is shifted and scaled.
_MOST_TIES = 0.05
_FIXED = 0.05  # an allowance for weights that were printed to a few digits, and for truncated sticks


class Forms(NamedTuple):
    """Each field has an entry for each value."""

    form: Array
    unit: Array  #: its usual size, by which it is first divided; negative if it is never positive
    #: For a log, where it turns into a line through 0. For an angle, whose unit is a turn, where it is cut.
    start: Array

    @classmethod
    def choose(cls, values: Array, signed: Array, weights: Array) -> Self:
        """Choose by the likelihood of the order statistics, as Box and Cox (1964) do by that of residuals."""
        flat = values.reshape(len(values), -1)
        flat = np.sort(flat[:, ~np.isnan(flat[0])])
        low, high, size = flat[:, 0], flat[:, -1], np.sort(abs(flat))[:, flat.shape[1] // 2]
        unit = np.where(size > 0, size, np.maximum(high, -low)) * np.where((high >= -low) | signed, 1, -1)
        least = np.minimum(low / unit, high / unit)
        floor = np.where(least > 0, least / 1000, 1 / flat.shape[1] ** 2)
        turn, cut = _circles(flat)
        units = np.array([unit, unit, unit, np.where(turn > 0, turn, 1)])
        starts = np.array([floor, floor, floor, cut])
        allowed = np.array([unit != 0, least >= 0, least > 0, turn > 0]) & ~signed
        allowed[AS_IT_IS] = True
        allowed[:, weights] = (np.arange(4) == ROOT)[:, None]  # which gives every weight the same variance
        unit[weights] = units[ROOT, weights] = np.nansum(values[weights, :, -1], axis=1) / values.shape[1]

        forms, rows = allowed.nonzero()
        tried = cls(forms, units[allowed], starts[allowed])(values[rows])
        logs = np.log((flat / unit[:, None]).clip(floor[:, None], _FARTHEST)).mean(axis=1)
        jacobian = np.array([0 * logs, -logs / 2 - np.log(2), -logs, 0 * logs]) - np.log(abs(units))
        costs = np.full(allowed.shape, np.inf)
        costs[allowed] = np.log(Ranks.of(tried).variance.mean(axis=1)) / 2 - jacobian[allowed]
        costs[ROOT:] += 1 / flat.shape[1]  # Akaike's charge for one parameter
        best = _keeping_ridges_straight(costs, allowed, tried)
        return cls(best, units[best, np.arange(len(best))], starts[best, np.arange(len(best))])

    def __call__(self, values: Array) -> Array:
        result = (values / self.unit[:, None, None]).clip(-_FARTHEST, _FARTHEST)
        for form in set(self.form.tolist()) - {AS_IT_IS}:
            rows = self.form == form
            some, start = result[rows], self.start[rows, None, None]
            if form == ROOT:
                result[rows] = np.copysign(np.sqrt(abs(some)), some)
            elif form == LOG:
                result[rows] = np.copysign(np.log(abs(some) / start + 1), some)
            else:
                result[rows] = (some - start) % 1
        return result


class Features(NamedTuple):
    """Turns values of shape (values, components, draws) into the features that a model reads."""

    rows: Array  #: the values that are used: not those that are constant, or repeat another
    forms: Forms
    ridges: list[Ridge]
    shift: Array  #: the share of a draw's mean over its components that is taken off each feature
    stretch: Array  #: the power of their sd that the rest is divided by
    spread: Array  #: the usual size of that sd
    signed: Array  #: marks the features that change sign with their component
    ranks: Ranks
    noise: Array  #: each feature's variance within a typical component
    freedom: Array  #: its degrees of freedom for each component: K weights have only K - 1
    weights: Array  #: marks the features that share out a fixed total

    @classmethod
    def choose(
        cls, values: Array, signed: Array | None = None, *, jointly: bool = True, curved: bool = False
    ) -> Self:
        """Choose the features of a sample. Unless `jointly`, each depends on one value alone."""
        k, absent = values.shape[1], np.isnan(values[:1]).any()
        low, high = (each.reduce(values, axis=(1, 2)) for each in (np.fmin, np.fmax))
        rows = np.flatnonzero(low < high)
        signed = np.zeros(len(rows), bool) if signed is None else signed[rows]
        if not len(rows):
            none, ranks = np.empty(0), Ranks(np.empty((0, 1)), np.empty((0, 1)), np.empty(0))
            return cls(rows, Forms(none, none, none), [], none, none, none, signed, ranks, none, none, signed)
        fixed = _have_fixed_totals(values[rows])
        weights = fixed & ((low[rows] >= 0) | (high[rows] <= 0))
        forms = Forms.choose(values[rows], signed, weights)
        features = forms(values[rows])
        new = ~_repeats(features)
        rows, forms, features, signed = rows[new], Forms(*(f[new] for f in forms)), features[new], signed[new]

        fixed, weights = fixed[new], weights[new]
        ridges, (shift, stretch, spread) = [], np.zeros((3, len(rows)))
        if jointly and not absent and not signed.any():
            for ridge in (ridges := find_ridges(features, fixed) if curved else []):
                ridge.straighten(features)
            shift, stretch, spread = _shared(features)
            whole = fixed | (Ranks.of(features).ties > _MOST_TIES)
            shift[whole] = stretch[whole] = 0
            _remove_shared(features, shift, stretch, spread)
        ranks = Ranks.of(np.where(signed[:, None, None], abs(features), features))
        return cls(
            rows, forms, ridges, shift, stretch, spread, signed, ranks, ranks.noise, 1 - fixed / k, weights
        )

    def __call__(self, values: Array) -> Array:
        features = self.forms(values[self.rows])
        for ridge in self.ridges:
            ridge.straighten(features)
        _remove_shared(features, self.shift, self.stretch, self.spread)
        return features


def _have_fixed_totals(values: Array) -> Array:
    """Mark the values whose sum over the components hardly varies beside the values themselves."""
    ordered = np.nan_to_num(np.sort(values.clip(-1e300, 1e300), axis=1))
    fixed: Array = np.ptp(ordered.sum(axis=1), axis=-1) < _FIXED * np.ptp(ordered, axis=-1).max(axis=1)
    return fixed


def _circles(ordered: Array) -> tuple[Array, Array]:
    """Return the full turn of each value that could be an angle, else 0, and its emptiest place in turns."""
    low, high = ordered[:, 0], ordered[:, -1]
    turn, cut = np.zeros((2, len(ordered)))
    for full in _TURNS:
        within = ((low >= 0) & (high <= full * 1.001)) | (np.maximum(-low, high) <= full * 0.5005)
        turn[within & (high / 2 - low / 2 > full / 4)] = full
    if len(rows := np.flatnonzero(turn)):
        ring = ordered[rows] / turn[rows, None]
        gaps = np.diff(ring, append=ring[:, :1] + 1)
        cut[rows] = (ring + gaps / 2)[np.arange(len(rows)), gaps.argmax(axis=1)]
    return turn, cut


def _keeping_ridges_straight(costs: Array, allowed: Array, tried: Array) -> Array:
    """Return each value's best form, given the costs (forms, values) and the allowed ones' features.

    A draw's totals over its components are as correlated as the components' own values are, under any
    labelling. The log volume of those correlations is what a linear ridge saves.
    """
    best: Array = costs.argmin(axis=0)
    totals, width = tried.sum(axis=1), len(best)
    if not 1 < width <= min(MOST_CORRELATED, totals.shape[1] / 2 - 1) or np.isnan(totals).any():
        return best
    correlations = _correlations(totals) + 1e-9 * np.eye(len(totals))
    row_of = (allowed.cumsum() - 1).reshape(allowed.shape)
    for value in np.flatnonzero(allowed[ROOT:].any(axis=0)):
        forms = np.flatnonzero(allowed[:, value])
        rows = np.where(np.arange(width) == value, row_of[forms, value, None], row_of[best, np.arange(width)])
        volumes = np.linalg.slogdet(correlations[rows[:, :, None], rows[:, None]])[1] / 2
        best[value] = forms[(costs[forms, value] + volumes).argmin()]
    return best


def _correlations(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    centred /= np.sqrt((centred**2).sum(axis=1, keepdims=True) + TINY)
    correlations: Array = centred @ centred.T
    np.fill_diagonal(correlations, 1)
    return correlations


def _repeats(features: Array) -> Array:
    """Mark the features that are an earlier one again, as in a symmetric matrix, or the log of a variance."""
    flat = features.reshape(len(features), -1)
    if len(flat) > _MOST_COMPARED:
        return np.zeros(len(flat), bool)
    # On a scale that one wild component cannot take over.
    same = abs(_correlations(np.tanh(flat[:, ~np.isnan(flat[0])] / 100))) > 1 - 1e-10
    return np.asarray(np.tril(same, -1).any(axis=1))


def _shared(features: Array) -> tuple[Array, Array, Array]:
    """Find how much of a draw's shift and scale is common to its components, as in ``mu = m + tau * raw``."""
    width, k, draws = features.shape
    if k < 2 or draws < 3:
        return np.zeros(width), np.zeros(width), np.ones(width)
    ordered = np.sort(features, axis=1)
    mean = ordered.mean(axis=1, keepdims=True)
    rest, stretch, spread = ordered - mean, np.zeros(width), np.ones(width)
    if k > 2:  # two values less their mean and their sd would be only an order
        sd = np.sqrt((rest**2).mean(axis=1, keepdims=True) + TINY)
        stretch, spread = _excess(np.log(sd), rest / sd, k / (k - 2)), np.exp(np.log(sd).mean(axis=(1, 2)))
        rest *= (sd / spread[:, None, None]) ** -stretch[:, None, None]
    return _excess(mean, rest, k / (k - 1)), stretch, spread


def _excess(shared: Array, rest: Array, lost_freedom: float) -> Array:
    """Return the share of what is `shared` that exceeds the noise of the `rest`."""
    ratio = lost_freedom * Ranks.of(rest).variance.mean(axis=1) / Ranks.of(shared).variance[:, 0]
    excess: Array = (1 - _SHARED_SDS * np.sqrt(ratio + 1e-12)).clip(0)
    return excess


def _remove_shared(features: Array, shift: Array, stretch: Array, spread: Array) -> None:
    if len(rows := (shift + stretch).nonzero()[0]):
        some = features[rows]
        mean = np.nanmean(some, axis=1, keepdims=True)
        sd = np.sqrt(np.nanmean((some - mean) ** 2, axis=1, keepdims=True) + TINY)
        factor = (sd / spread[rows, None, None]) ** -stretch[rows, None, None]
        features[rows] = (some - mean) * factor + (1 - shift[rows, None, None]) * mean
