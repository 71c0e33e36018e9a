"""Labellings to search from, which owe nothing to the one that the draws were given."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.components.evidence import Evidence, unchanged
from streamrelabel.components.features import MOST_CORRELATED
from streamrelabel.components.model import Labelling, Model, Reading
from streamrelabel.components.noise import TINY, Ranks
from streamrelabel.components.switching import NEW_CHAIN
from streamrelabel.draws import Array

_RANKED_DRAWS = 128  # enough to say which value has the clearest gaps


def fresh_starts(
    reading: Reading, evidence: Evidence, steps: Array, *, thorough: bool
) -> Iterator[Labelling]:
    yield _by_chain(reading, evidence, steps)
    yield from _sorted(reading, evidence, 2 if thorough else 1)
    for draw in (evidence.draws - 1, evidence.draws // 3)[: 1 + thorough]:
        yield _as_sampled(reading, evidence, np.array([draw])).decode(evidence).labelling


def _as_sampled(reading: Reading, evidence: Evidence, rows: Array) -> Model:
    return Model.fit(reading, evidence.rows(rows), Labelling(unchanged(len(rows), evidence.k)))


def _by_chain(reading: Reading, evidence: Evidence, steps: Array) -> Labelling:
    """Keep the sampler's own labels, with one permutation for each chain that aligns it with the longest."""
    starts = np.flatnonzero(steps == NEW_CHAIN)
    lengths = np.diff(starts, append=evidence.draws)
    if len(starts) == 1:
        return Labelling(unchanged(evidence.draws, evidence.k))
    model = _as_sampled(reading, evidence, starts[lengths.argmax()] + np.arange(lengths.max()))
    if model.cells:  # the table lacks them, so each draw votes for its own best permutation
        votes = model.decode(evidence).labelling.permutation.T[:, None] == np.arange(evidence.k)[:, None]
        table = -votes.astype(float)
    else:
        table = model.table(evidence)[0]
    totals = np.moveaxis(np.add.reduceat(table, starts, axis=-1, dtype=float), -1, 0)
    return Labelling(np.array([linear_sum_assignment(total)[1] for total in totals]).repeat(lengths, axis=0))


def _sorted(reading: Reading, evidence: Evidence, count: int) -> Iterator[Labelling]:
    """Sort each set by the keys with the clearest gaps."""
    orders = []
    for values, features, span in zip(evidence.own, reading.own, evidence.spans, strict=True):
        if not len(values):
            return
        keys = _keys(np.where(features.signed[:, None, None], abs(values), values))
        clarity = Ranks.of(keys[..., :: 1 + evidence.draws // _RANKED_DRAWS]).clarity
        best = np.resize(np.argsort(-clarity, kind="stable"), count)
        orders.append(keys[best].argsort(axis=1, kind="stable").mT + span.start)
    yield from map(Labelling, np.concatenate(orders, axis=2))


def _keys(values: Array) -> Array:
    """Return the features, their principal axes, and the slope of the least axis on the greatest.

    Parallel ridges lie apart along a minor axis, and ridges that cross have unlike slopes.
    """
    if not 1 < len(values) <= MOST_CORRELATED:
        return values
    present = ~np.isnan(values[0])
    known = values[:, present]
    standard = (values - known.mean(axis=1)[:, None, None]) / (known.std(axis=1)[:, None, None] + TINY)
    sizes, axes = np.linalg.eigh(standard[:, present] @ standard[:, present].T)
    principal = np.tensordot(axes[:, sizes >= 1e-10 * sizes[-1]].T, standard, 1)
    return np.concatenate([values, principal, principal[:1] / (principal[-1:] + TINY)])
