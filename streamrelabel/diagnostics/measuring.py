"""The figures of a run's history, and the comparison of its chains."""

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Comparison, Disagreement
from streamrelabel.diagnostics.checks.logp import compare_logp
from streamrelabel.diagnostics.checks.unlabelled import compare_sorted, worst_sets
from streamrelabel.diagnostics.findings import ONE_IN_MANY, Measures
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.scalars import Scalars
from streamrelabel.diagnostics.statistics.chance import largest_rhat
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS, Figures, SplitChains
from streamrelabel.draws import Array
from streamrelabel.options import Criteria

_CHANCE = 0.001  # that the worst of many sound scalars is not excused


def measure(
    history: History, scalars: Scalars, chains: list[Array], monitored: Array, criteria: Criteria
) -> Measures:
    """`chains` holds each chain's places in the history, and `monitored` marks the scalars to judge."""
    split, figures = SplitChains(history, chains, criteria.superchains), Figures.undefined(scalars.count)
    lengths = [len(places) for places in chains if len(places) >= LEAST_DRAWS]
    relabelled, unlabelled = (Comparison(lengths, monitored, criteria.max_rhat) for _ in range(2))
    split.measure(
        np.flatnonzero(~scalars.padded[: scalars.count + 1]), scalars.raw_columns, figures, relabelled.examine
    )
    if scalars.padded.any():
        _measure_where_present(split, scalars, chains, criteria, figures, relabelled)
    if len(split.places):  # in warm-up every scalar is undefined
        undefined = np.flatnonzero(np.isnan(figures.q50[:-1]) & ~scalars.padded[: scalars.count])
        _measure_where_finite(split, undefined, chains, criteria, figures, relabelled)
    if relabelled.settled and (sets := worst_sets(scalars, monitored, figures.rhat, criteria.max_rhat)):
        compare_sorted(split, sets, unlabelled)
    when_sorted = unlabelled.result()
    disagreement = _more_telling(relabelled.result(), when_sorted)
    by_logp = compare_logp(split, scalars.count, criteria.max_rhat) if relabelled.settled else None
    excused = _excused(split, figures, monitored, criteria)
    return Measures(figures, disagreement, by_logp, when_sorted is not None, excused)


def _measure_where_present(
    whole: SplitChains,
    scalars: Scalars,
    chains: list[Array],
    criteria: Criteria,
    figures: Figures,
    compare: Comparison,
) -> None:
    """Measure each component of a padded run on the draws that have it."""
    history, columns, raw = whole.history, np.arange(scalars.width), Figures.undefined(scalars.width)

    def where_present(column: Array) -> SplitChains:
        present = [places[~np.isnan(history.read(column, places)[0])] for places in chains]
        return SplitChains(history, present, criteria.superchains)

    for labels in np.unique(scalars.labels[:, scalars.padded[: scalars.count]], axis=1).T:
        group = np.flatnonzero((labels == scalars.labels.T).all(axis=1))
        split, sent = where_present(group[:1]), scalars.raw_columns[group]
        split.measure(group, columns, figures, compare.examine if split.chains == whole.chains else None)
        where_present(sent[:1]).measure(sent, columns, raw, None)
        figures.rhat_raw[group] = raw.rhat[sent]


def _measure_where_finite(
    whole: SplitChains,
    scalars: Array,
    chains: list[Array],
    criteria: Criteria,
    figures: Figures,
    compare: Comparison,
) -> None:
    """Measure some scalars on their finite draws, so that one NaN cannot hide how the chains differ."""
    history, columns = whole.history, np.arange(len(figures.rhat))
    for scalar in scalars[:, None]:
        finite = [places[np.isfinite(history.read(scalar, places)[0])] for places in chains]
        split = SplitChains(history, finite, criteria.superchains)
        split.measure(scalar, columns, figures, compare.examine if split.chains == whole.chains else None)
        figures.rhat_raw[scalar] = np.nan


def _more_telling(relabelled: Disagreement | None, unlabelled: Disagreement | None) -> Disagreement | None:
    """Prefer the comparison of sorted values only if the other found nothing, or blames other chains."""
    if unlabelled and (not relabelled or unlabelled.odd not in ([], relabelled.odd)):
        return unlabelled._replace(unlabelled=True)
    return relabelled


def _excused(split: SplitChains, figures: Figures, monitored: Array, criteria: Criteria) -> Array:
    """Mark the few of many scalars that miss the criteria, where chance explains it.

    Chance differences between the chains' means raise R-hat and lower ESS together. So such a scalar's
    R-hat must be within what typical scalars would give, and its ESS enough without those differences.
    """
    rhat, ess = figures.rhat[:-1], np.minimum(figures.ess_bulk, figures.ess_tail)[:-1]
    judged = monitored & ~np.isnan(rhat)
    failing = judged & ((rhat >= criteria.max_rhat) | (ess <= criteria.min_ess))
    if 0 < failing.sum() <= judged.sum() // ONE_IN_MANY:
        halves = criteria.superchains or 2 * split.chains
        limit = largest_rhat(judged.sum(), np.median(ess[judged]), split.bounds[-1], halves, _CHANCE)
        failing &= rhat < max(limit, criteria.max_rhat)
        slow = np.flatnonzero(failing & (ess <= criteria.min_ess))
        failing[slow] = split.ess_within_chains(slow) > criteria.min_ess
        return failing
    return np.zeros_like(failing)
