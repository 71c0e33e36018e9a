"""A second labelling of a sample of draws, fitted offline and sharing no code with the methods.

Each label has a multivariate Student-t distribution for its component's own values, and a normal one for
each cell between two components. The fit alternates between estimating those and relabelling the draws.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.diagnostics.checks.evidence import (
    Evidence,
    permute_cells,
    principal_axes,
    scatter_of_sorted,
)
from streamrelabel.draws import Array

_DEGREES = 4
_ROUNDS = 8
_SETTLED = 0.01  # a round that relabels a smaller share of the draws is the last
_TINY = 1e-10


class Labelling(NamedTuple):
    """Label j has the component ``order[:, j]``, with its sign changed where ``flipped[:, j]``."""

    order: Array  #: (draws, K)
    flipped: Array  #: (draws, K)

    @classmethod
    def unchanged(cls, evidence: Evidence) -> Self:
        draws, k, _ = evidence.own.shape
        return cls(np.tile(np.arange(k), (draws, 1)), np.zeros((draws, k), bool))

    def then(self, order: Array, flipped: Array) -> "Labelling":
        """Return this labelling followed by another."""
        return Labelling(
            np.take_along_axis(self.order, order, 1), np.take_along_axis(self.flipped, order, 1) ^ flipped
        )


class Model(NamedTuple):
    """Costs are minus log densities, up to a constant."""

    centres: Array  #: (K, features)
    whiteners: Array  #: (K, features, any): times a difference from the centre, they give standard units
    cell_means: Array  #: (matrices, K, K)
    cell_weights: Array  #: (matrices, K, K): half the precision, and 0 on the diagonal
    log_volume: float

    @classmethod
    def fit(cls, evidence: Evidence) -> Self:
        """Estimate each label's distribution from draws that are taken to be labelled rightly."""
        own = evidence.own.swapaxes(0, 1)
        draws = own.shape[1]
        centres = np.median(own, axis=1, keepdims=True)
        scales = np.abs(own - centres).mean(axis=1, keepdims=True) + _TINY
        squares = (((own - centres) / scales) ** 2).sum(axis=2, keepdims=True)
        for _ in range(2):
            weights = 1 / (_DEGREES + squares)
            weights /= weights.sum(axis=1, keepdims=True)
            centres = (weights * own).sum(axis=1, keepdims=True)
            deviations = own - centres
            covariances = _shrunk((weights * deviations).swapaxes(1, 2) @ deviations, draws)
            roots = np.linalg.cholesky(covariances)
            whiteners = np.linalg.inv(roots).swapaxes(1, 2)
            squares = ((deviations @ whiteners) ** 2).sum(axis=2, keepdims=True)
        variances = evidence.cells.var(axis=0)
        variances += (
            0.1 * np.median(np.median(variances, axis=1, keepdims=True), axis=2, keepdims=True) + _TINY
        )
        off_diagonal = ~np.eye(len(own), dtype=bool)
        log_volume = (
            np.log(roots.diagonal(axis1=1, axis2=2)).sum() + np.log(variances[:, off_diagonal]).sum() / 2
        )
        return cls(
            centres[:, 0], whiteners, evidence.cells.mean(axis=0), off_diagonal / variances / 2, log_volume
        )

    @classmethod
    def around_a_typical_draw(cls, evidence: Evidence) -> Self:
        """Return a start that owes nothing to the labels that the draws have."""
        own, signed, cells = evidence
        # Components that are close in every feature can lie far apart along a minor principal axis.
        axes = np.eye(len(signed))
        if (~signed).sum() > 1:
            axes = np.hstack([axes, axes[:, ~signed] @ principal_axes(own[:, :, ~signed])[1]])
        unlabelled = np.where(signed, np.abs(own), own) @ axes
        scales = np.sqrt(scatter_of_sorted(unlabelled) + _TINY)
        ordered = np.sort(unlabelled / scales, axis=1)
        pivot = np.abs(ordered - np.median(ordered, axis=0)).sum(axis=(1, 2)).argmin()
        draws, matrices, k, _ = cells.shape
        variances = (
            scatter_of_sorted(cells.reshape(draws, matrices, k * k).swapaxes(1, 2))[:, None, None] + _TINY
        )
        whiteners = np.broadcast_to(axes / scales, (k, *axes.shape))
        return cls(own[pivot], whiteners, cells[pivot], ~np.eye(k, dtype=bool) / variances / 2, 0.0)

    def squares(self, own: Array) -> Array:
        """Return each component's squared distance from its own label, shape (draws, K)."""
        whitened = (own - self.centres).swapaxes(0, 1) @ self.whiteners
        squares: Array = np.einsum("jnf,jnf->nj", whitened, whitened)
        return squares

    def label_costs(self, own: Array) -> Array:
        """Return what each component's own values cost under its own label, shape (draws, K)."""
        return self._student(self.squares(own))

    def costs(self, evidence: Evidence) -> Array:
        """Return the cost of each draw as it is labelled."""
        between = (self.cell_weights * (evidence.cells - self.cell_means) ** 2).sum(axis=(1, 2, 3))
        costs: Array = self.label_costs(evidence.own).sum(axis=1) + between + self.log_volume
        return costs

    def relabel(self, evidence: Evidence) -> Labelling:
        """Return the labelling of least cost. With cells, it is the better of two local searches."""
        table, flips = self._table(evidence)
        order = table.argmin(axis=2)
        for draw in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
            order[draw] = linear_sum_assignment(table[draw])[1]
        if evidence.cells.size:
            kept = Labelling.unchanged(evidence).order
            other = np.flatnonzero((order != kept).any(axis=1))
            found, cost = self._descend(table[other], evidence.cells[other], order[other])
            order, least = self._descend(table, evidence.cells, kept)
            better = cost < least[other]
            order[other[better]] = found[better]
        return Labelling(order, np.take_along_axis(flips, order[:, :, None], 2)[:, :, 0])

    def margins(self, evidence: Evidence) -> Array:
        """Return what each draw would lose by one change of its labelling, shape (draws, K, K).

        Cell (a, b) is for exchanging the labels a and b, and cell (a, a) for changing the sign of a.
        """
        margins = self._exchanges(self._table(evidence)[0], evidence.cells)
        if evidence.signed.any():
            own, labels = evidence.own, np.arange(margins.shape[1])
            margins[:, labels, labels] = self.label_costs(
                np.where(evidence.signed, -own, own)
            ) - self.label_costs(own)
        return margins

    def _student(self, squares: Array) -> Array:
        costs: Array = (_DEGREES + self.centres.shape[1]) / 2 * np.log1p(squares / _DEGREES)
        return costs

    def _table(self, evidence: Evidence) -> tuple[Array, Array]:
        """Return the cost of each (draw, label, component) with its better sign, and if that is flipped."""
        own = evidence.own
        draws, k, features = own.shape
        forms = np.stack([own, np.where(evidence.signed, -own, own)]) if evidence.signed.any() else own[None]
        squares = np.empty((len(forms), draws, k, k))
        for label, whitener in enumerate(self.whiteners):
            whitened = (forms.reshape(-1, features) - self.centres[label]) @ whitener
            squares[:, :, label] = np.einsum("nf,nf->n", whitened, whitened).reshape(-1, draws, k)
        return self._student(squares.min(axis=0)), squares[-1] < squares[0]

    def _exchanges(self, table: Array, cells: Array) -> Array:
        """Return the exact rise in cost from exchanging each two labels, shape (draws, K, K)."""
        within_pair = 0.0
        if cells.size:
            weights, pulls, squares = self.cell_weights, self.cell_weights * self.cell_means, cells**2
            # The cost of a component's row and column under each label, while all the others keep theirs.
            lines = (
                weights @ _turned(squares)
                - 2 * pulls @ _turned(cells)
                + _turned(weights) @ squares
                - 2 * _turned(pulls) @ cells
            )
            table = table + lines.sum(axis=1)
            within_pair = (
                _both_ways(weights) * _both_ways(squares) - 2 * _both_ways(pulls) * _both_ways(cells)
            ).sum(axis=1)
        return _both_ways(table - table.diagonal(axis1=1, axis2=2)[:, :, None]) + within_pair

    def _descend(self, table: Array, cells: Array, order: Array) -> tuple[Array, Array]:
        """Exchange two labels while that lowers a draw's cost. Return the orders and their costs."""
        order, k = order.copy(), order.shape[1]
        active = np.arange(len(order))
        for _ in range(2 * k):
            if not len(active):
                break
            aligned = np.take_along_axis(table[active], order[active, None, :], 2)
            rises = self._exchanges(aligned, permute_cells(cells[active], order[active])).reshape(
                len(active), -1
            )
            falls = rises.min(axis=1) < -1e-6
            active, (first, second) = active[falls], np.divmod(rises[falls].argmin(axis=1), k)
            order[active, first], order[active, second] = order[active, second], order[active, first]
        between = (self.cell_weights * (permute_cells(cells, order) - self.cell_means) ** 2).sum(
            axis=(1, 2, 3)
        )
        return order, np.take_along_axis(table, order[:, :, None], 2).sum(axis=(1, 2)) + between


class _Fit(NamedTuple):
    cost: float  #: of the mean draw
    model: Model
    labelling: Labelling


def fit(evidence: Evidence, as_sent: Evidence) -> Model:
    """Return the best model that a few starts lead to. Its labels and signs mean what they do in most draws.

    `as_sent` is a short stretch of one chain under the sampler's labels, which may not have switched in it.
    """
    best = _improve(evidence, Labelling.unchanged(evidence))
    starts = _fresh_starts(evidence, as_sent)
    while not _is_clear(best, evidence) and (start := next(starts, None)):
        best = min(best, _improve(evidence, start), key=lambda each: each.cost)
    _, model, (order, flipped) = best
    names = usual_order(order)
    flips = ((order == names) * (2 * flipped - 1)).sum(axis=0) > 0
    if (names == np.arange(len(names))).all() and not flips.any():
        return model
    back = names.argsort()
    return Model.fit(evidence.relabelled(order[:, back], (flipped ^ flips)[:, back]))


def usual_order(order: Array) -> Array:
    """Return the one permutation that agrees most with those in `order`, shape (draws, K)."""
    k = order.shape[1]
    counts = np.bincount((order + k * np.arange(k)).ravel(), minlength=k * k).reshape(k, k)
    usual: Array = linear_sum_assignment(-counts)[1]
    return usual


def _fresh_starts(evidence: Evidence, as_sent: Evidence) -> Iterator[Labelling]:
    """Yield labellings that owe nothing to the published one."""
    yield Model.around_a_typical_draw(evidence).relabel(evidence)
    yield Model.fit(as_sent).relabel(evidence)
    if (bearings := evidence.bearings()) is not None:
        yield Model.around_a_typical_draw(bearings).relabel(bearings)


def _is_clear(fit: _Fit, evidence: Evidence) -> bool:
    """Whether nearly every draw would lose much by any one change, so that no start can do better."""
    margins = fit.model.margins(evidence.relabelled(*fit.labelling))
    least, typical = np.quantile(margins, [0.02, 0.5], axis=0)
    return bool((least >= typical / 2).all())


def _improve(evidence: Evidence, labelling: Labelling) -> _Fit:
    """Fit and relabel in turn until few draws change."""
    relabelled = evidence.relabelled(*labelling)
    for _ in range(_ROUNDS):
        model = Model.fit(relabelled)
        order, flipped = model.relabel(relabelled)
        relabelled = relabelled.relabelled(order, flipped)
        labelling = labelling.then(order, flipped)
        if ((order != np.arange(order.shape[1])) | flipped).any(axis=1).mean() < _SETTLED:
            break
    return _Fit(float(model.costs(relabelled).mean()), model, labelling)


def _shrunk(covariances: Array, draws: int) -> Array:
    """Pull each label's correlations towards those of all labels, by more when they rest on few draws."""
    features = covariances.shape[1]
    variances = covariances.diagonal(axis1=1, axis2=2)
    sds = np.sqrt(variances + 1e-4 * np.median(variances, axis=0) + _TINY)
    scales = sds[:, :, None] * sds[:, None, :]
    correlations, share = covariances / scales, 2 * features / (2 * features + draws)
    correlations = (1 - share) * correlations + share * correlations.mean(axis=0)
    correlations[:, np.arange(features), np.arange(features)] = 1 + 1e-9
    shrunk: Array = correlations * scales
    return shrunk


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _both_ways(matrices: Array) -> Array:
    both: Array = matrices + _turned(matrices)
    return both
