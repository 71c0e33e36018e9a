"""Permutations that the model has a say in: among only some labels, or by the components' signatures."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.asking.density import join, take
from streamrelabel.asking.label_sets import Groups
from streamrelabel.asking.signatures import Signatures
from streamrelabel.asking.verification import Verifier, with_permutation
from streamrelabel.draws import FLAGGED, WARMUP, Array, Choice, Chunk
from streamrelabel.engine.refine import refine
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options

Pair = tuple[Chunk, Choice]
_BY_FEATURES = Options(components=("x[:,k]",))
_BY_PROBABILITIES = Options(probabilities="x", method="stephens")
# Work is counted in cells, one for each observation and component in each evaluation of the model.
_AUDIT_CELLS, _RELABELLING_CELLS, _CELLS_A_CALL = 6e6, 2e9, 5000
_AUDITED_DRAWS = (16, 200)
_KEPT_CELLS, _KEPT_OBSERVATIONS = 2e7, 300
#: A draw is wrong if its divergence from the mean signature, in nats an observation, could be cut by so much.
_LEAST_SAVING, _LEAST_SHARE_SAVED = 0.05, 2 / 3


def among(layout: Layout, pairs: Sequence[Pair], letter: str, groups: Groups) -> list[Pair]:
    """Choose one set's permutations again, so that each label stays within its group."""
    if not layout.feature_names:
        groups = []
    span = layout.spans[letter]
    tables = [layout.features(layout.standardise(chunk.values)[0])[..., span] for chunk, _ in pairs if groups]
    return _chosen_again(layout, pairs, letter, groups, tables, _BY_FEATURES)


class BySignatures:
    """Stephens' method on a sample of the observations. The cost of each use is bounded."""

    def __init__(self, verifier: Verifier, pairs: Sequence[Pair], groups: Groups) -> None:
        self._layout, self._density, self._pairs, self._groups = (
            verifier.layout,
            verifier.density,
            pairs,
            groups,
        )
        self._points = join([self._density.points_of(chunk.values) for chunk, _ in pairs])
        self._choice = Choice.join(choice for _, choice in pairs)
        flags = self._choice.flags
        self._rows = np.flatnonzero(flags & (WARMUP | FLAGGED) == 0)
        self._signatures = found = Signatures(
            self._density, verifier.sets[FIRST], take(self._points, self._rows[-1:])
        )
        self._cells = found.evaluations * (found.observations * found.k + _CELLS_A_CALL)
        kept = min(found.observations, _KEPT_OBSERVATIONS, max(int(_KEPT_CELLS / len(flags) / found.k), 50))
        self._observations = np.sort(np.random.default_rng(0).choice(found.observations, kept, replace=False))

    @property
    def is_affordable(self) -> bool:
        return self._cells * len(self._choice.flags) <= _RELABELLING_CELLS

    def share_wrong(self) -> float:
        """Return the share of a sample of the draws whose labels the signatures plainly contradict."""
        size = min(int(np.clip(_AUDIT_CELLS / self._cells, *_AUDITED_DRAWS)), len(self._rows))
        rows = np.sort(np.random.default_rng(0).choice(self._rows, size, replace=False))
        raw = np.nan_to_num(self._signatures.of(take(self._points, rows), self._observations))
        given = np.take_along_axis(raw, self._choice.permutation[rows, None], 2)
        # From the given labels, and from one draw's in case those are hopeless.
        costs = min(
            (_fitted_costs(given, start, self._groups) for start in (given.mean(0), given[0])), key=_total
        )
        best = np.array([_best(each, self._groups) for each in costs])
        usual = _best(-np.eye(best.shape[1])[best].sum(axis=0), self._groups)
        labels, draws = np.arange(len(usual)), np.arange(len(best))[:, None]
        least, actual = costs[draws, labels, best].sum(axis=1), costs[:, labels, usual].sum(axis=1)
        return float(np.mean(actual - least > np.maximum(_LEAST_SAVING, _LEAST_SHARE_SAVED * actual)))

    def relabelled(self) -> list[Pair]:
        ends = np.cumsum([len(chunk.flags) for chunk, _ in self._pairs])[:-1]
        tables = np.split(self._signatures.of(self._points, self._observations).astype(np.float32), ends)
        return _chosen_again(self._layout, self._pairs, FIRST, self._groups, tables, _BY_PROBABILITIES)


def _best(costs: Array, groups: Groups) -> Array:
    order = np.arange(len(costs))
    for group in groups:
        order[group] = np.take(group, linear_sum_assignment(costs[np.ix_(group, group)])[1])
    return order


def _total(costs: Array) -> float:
    return float(sum(each[linear_sum_assignment(each)].sum() for each in costs))


def _fitted_costs(signatures: Array, mean: Array, groups: Groups) -> Array:
    """Return each column's divergence from each label's mean signature, (draws, labels, columns)."""
    own = (signatures * np.log(signatures.clip(1e-6))).sum(axis=1)[:, None]
    for _ in range(8):
        costs = (own - np.log(mean.clip(1e-6)).T @ signatures) / signatures.shape[1]
        orders = np.array([_best(each, groups) for each in costs])
        mean = np.take_along_axis(signatures, orders[:, None], 2).mean(axis=0)
    return np.asarray(costs)


def _chosen_again(
    layout: Layout,
    pairs: Sequence[Pair],
    letter: str,
    groups: Groups,
    tables: Sequence[Array],
    options: Options,
) -> list[Pair]:
    """Relabel each group of labels by its columns of the tables, (draws, rows, K) for each chunk."""
    orders = [np.tile(np.arange(layout.sets[letter]), (len(chunk.flags), 1)) for chunk, _ in pairs]
    margins = [np.ones_like(choice.margin) for _, choice in pairs]
    for group in groups:
        views = [
            chunk._replace(values={"x": each[..., group]})
            for (chunk, _), each in zip(pairs, tables, strict=True)
        ]
        refined = refine(Schema.of(views[0].values, many=True), options, views.__iter__)
        for order, margin, (_, choice) in zip(orders, margins, refined, strict=True):
            order[:, group] = np.take(group, choice.permutation)
            np.minimum(margin, choice.margin, out=margin)
    chosen = []
    for (chunk, choice), order, margin in zip(pairs, orders, margins, strict=True):
        order[choice.flags & FLAGGED != 0] = np.arange(order.shape[1])
        chosen.append((chunk, with_permutation(layout, choice, letter, order)._replace(margin=margin)))
    return chosen
