"""Whether the published labelling is wrong, which no R-hat can show.

There are two sources of evidence, and neither is a relabelling method. A rival labelling, fitted to a sample,
decides for the components that it separates clearly. The sampler's own labels decide for those that overlap.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.evidence import Evidence, gather
from streamrelabel.diagnostics.checks.occupancy import Occupancy
from streamrelabel.diagnostics.checks.rival import Labelling, Model, fit, usual_order
from streamrelabel.diagnostics.checks.unlabelled import compare_series
from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

_LEAST_DRAWS = 100
_FITTED_DRAWS = 256
_STRETCH_DRAWS = 24
# A draw is a close call for two labels if exchanging them costs under this part of what it typically does.
_CLOSE = 0.25
# Cutting one normal cloud in two leaves 13% of close calls. Two labels with fewer than this are distinct.
_MOST_CLOSE_CALLS = 0.05
_LEAST_MARGIN = 4.0  # the typical log odds against an exchange of two distinct labels
_MOST_OVERLAP = 0.05  # the mean probability that a draw has two labels the wrong way round
_MOST_PAIRS = 1000
# The audit misses some wrong draws, so this is below the 5% that must never be called converged.
MOST_WRONG = 0.03
_COUNTED_EXACTLY = 0.7  # the weight of a count that misses nothing, and so needs no such allowance
_LEAST_AT_HOME = 0.4  # the share of its draws in which a label must have its chain's usual component
_STEADY = 0.9  # the share of the stretches in which it must have that more often than another's
_MOST_UNSURE = 0.2  # the share of the draws that the rival's own errors can explain, over all pairs
_STANDARD_ERRORS = 4
_STRETCHES = 4  # of each chain


class Doubt(NamedTuple):
    share: float  #: of the draws, that are labelled wrongly
    labels: tuple[int, int]  #: the two that are confused most often; one label twice for a wrong sign
    by_sign: bool  #: many of the draws are wrong in a sign
    identified: bool  #: the evidence is the sampler's own labels
    beyond_chance: bool  #: more draws will not clear the labelling
    disagreement: Disagreement | None  #: how the chains differ even under the rival labelling


class Audit(NamedTuple):
    ambiguous: list[list[int]]  #: pairs of labels that overlap, and are not spare
    doubt: Doubt | None


class _Pairs(NamedTuple):
    """How well a model separates each two labels, shape (K, K). The diagonal is for a label's sign."""

    typical: Array  #: the median cost of an exchange
    close_calls: Array
    overlap: Array

    @property
    def distinct(self) -> Array:
        distinct: Array = (self.close_calls < _MOST_CLOSE_CALLS) & (self.typical > _LEAST_MARGIN)
        return distinct


class _Errors(NamedTuple):
    """Where draws are labelled wrongly. Both arrays have shape (draws, K)."""

    wrong: Array
    others: Array  #: the label with which each was confused
    proven: float  #: the share of the draws that are wrong, less what the audit's own errors could explain


def audit(components: Components, occupancy: Occupancy) -> Audit:
    if len(components.chains) < _LEAST_DRAWS or not (components.signed or len(occupancy.spare) > 1):
        return Audit([], None)
    evidence, chains = gather(components), components.chains
    (draws, k, features), spare = evidence.own.shape, occupancy.spare
    if not features:
        return Audit([], None)
    fitted = np.arange(draws) % max(2, draws // _FITTED_DRAWS) == 0
    stretch = np.flatnonzero(chains == np.bincount(chains).argmax())[-_STRETCH_DRAWS:]
    undone = components.permutation[stretch].argsort(axis=1)
    model = fit(
        evidence.rows(fitted), evidence.rows(stretch).relabelled(undone, np.zeros(undone.shape, bool))
    )
    rival = model.relabel(evidence)
    relabelled = evidence.relabelled(*rival)
    margins = model.margins(relabelled)
    # A model finds gaps in the draws that it was fitted to, so only the others count here.
    unseen = margins[~fitted]
    typical = np.median(unseen, axis=0)
    pairs = _Pairs(typical, (unseen < _CLOSE * typical).mean(axis=0), expit(-unseen).mean(axis=0))
    ambiguous = _worst_pairs(pairs.overlap * ~(pairs.distinct | spare | spare[:, None]))

    minor, firm = occupancy.minor(rival.order), np.broadcast_to(occupancy.shares >= 1, rival.order.shape)
    loss = model.costs(evidence) - model.costs(relabelled)
    confusions = _against_the_rival(rival, margins, loss, pairs, minor, firm)
    distortions = _against_the_sampler(rival, margins, components, pairs, minor)
    errors = max(confusions, distortions, key=lambda each: each.proven)
    if errors.proven <= MOST_WRONG:
        return Audit(ambiguous, None)
    first, second = sorted(np.divmod(_count_pairs(errors.wrong, errors.others).argmax(), k))
    # Errors that a method made only while it was learning fade as the run grows.
    wrong: Array = errors.wrong.max(axis=1)
    late = (
        np.arange(draws) >= (np.searchsorted(chains, chains) + np.searchsorted(chains, chains, "right")) / 2
    )
    lasting = errors.proven * min(1, wrong[late].mean() / wrong.mean())
    # Slow chains repeat their errors, so a spell of them counts as one, up to ten draws.
    independent = draws * max(np.count_nonzero(wrong[1:] > wrong[:-1]) / wrong.sum(), 0.1)
    doubt = Doubt(
        share=float(wrong.mean()),
        labels=(int(first), int(second)),
        by_sign=bool((errors.wrong & rival.flipped).any(axis=1).mean() > MOST_WRONG),
        identified=errors is distortions,
        beyond_chance=bool(lasting - _STANDARD_ERRORS * np.sqrt(lasting / independent) > MOST_WRONG),
        disagreement=compare_series(_in_use(model, relabelled, minor), chains),
    )
    return Audit(ambiguous, doubt)


def _against_the_rival(
    rival: Labelling, margins: Array, loss: Array, pairs: _Pairs, minor: Array, firm: Array
) -> _Errors:
    """Find the draws whose published labels confuse two distinct components.

    `loss` is what each draw's published labels cost beyond the rival's. It is small where the two differ
    by a symmetry of the posterior itself, such as turning a ring of blocks.
    """
    others, labels = rival.order, np.arange(len(minor))
    evidence = np.minimum(loss[:, None], np.take_along_axis(margins, others[:, :, None], 2)[:, :, 0])
    wrong = ((others != labels) | rival.flipped) & (evidence > _CLOSE * pairs.typical[labels, others])
    wrong &= pairs.distinct[labels, others]
    # When a cluster splits, either half may keep its label. Only losing it to an empty component is wrong.
    wrong &= ~minor & (~minor[others] | (~firm & np.take_along_axis(firm, others, 1)))
    # The rival itself is unsure of about as many draws as are close calls.
    shares = _count_pairs(wrong, others) / len(wrong)
    unsure = np.triu(np.minimum(np.maximum(shares, shares.T), pairs.close_calls)).sum()
    return _Errors(wrong, others, wrong.any(axis=1).mean() - min(unsure, _MOST_UNSURE))


def _against_the_sampler(
    rival: Labelling, margins: Array, components: Components, pairs: _Pairs, minor: Array
) -> _Errors:
    """Find exchanges of components that the sampler itself tells apart, as by their priors.

    When labels really switch, a relabelled draw looks the same whether or not it was exchanged. When the
    rival merely cuts an overlap in two, the draws that it exchanges lie close to the cut.
    """
    # Each chain has a usual component for each label. These say whose a label was given.
    by_rival = np.take_along_axis(components.permutation, rival.order, 1)
    by_method, starts = components.permutation.copy(), []
    for chain in np.unique(components.chains):
        rows = np.flatnonzero(components.chains == chain)
        owners = usual_order(by_rival[rows]).argsort()
        by_rival[rows], by_method[rows] = owners[by_rival[rows]], owners[by_method[rows]]
        starts += [each[0] for each in np.array_split(rows, np.clip(len(rows) // 25, 1, _STRETCHES))]
    at_home, wrong, proven = (
        by_rival == np.arange(len(minor)),
        np.zeros(by_rival.shape, bool),
        np.zeros(margins.shape[1:]),
    )
    for label in np.flatnonzero(~minor & (at_home.mean(axis=0) > _LEAST_AT_HOME)):
        for other in np.setdiff1d(by_rival[:, label], [label, *np.flatnonzero(minor)]):
            moved, kept = by_rival[:, label] == other, at_home[:, label]
            if (np.add.reduceat(kept.astype(int) - moved, starts) > 0).mean() < _STEADY:
                continue
            close = margins[:, label, other] < pairs.typical[label, other] / 2
            spells, share = np.count_nonzero(moved[1:] > moved[:-1]) + moved[0], close[moved | kept].mean()
            gap = close[moved].mean() - close[kept].mean()
            if gap > _STANDARD_ERRORS * np.sqrt(share * (1 - share) * (1 / spells + 1 / kept.sum())):
                wrong[:, label] |= (exchanged := by_method[:, label] == other)
                # Of two components that barely overlap, the exchanges far from the cut may be real switches.
                overlaps = pairs.overlap[label, other] > _MOST_OVERLAP
                proven[label, other] = exchanged.mean() * (_COUNTED_EXACTLY if overlaps else gap)
    return _Errors(wrong, by_method, np.triu(np.maximum(proven, proven.T)).sum())


def _count_pairs(wrong: Array, others: Array) -> Array:
    k = wrong.shape[1]
    return np.bincount((others + k * np.arange(k))[wrong], minlength=k * k).reshape(k, k)


def _in_use(model: Model, relabelled: Evidence, minor: Array) -> Array:
    """Return the values of the components that are not minor, and how badly they fit: (series, draws)."""
    own, cells = relabelled.own[:, ~minor], relabelled.cells[:, :, ~minor][:, :, :, ~minor]
    misfit = model.label_costs(relabelled.own)[:, ~minor] if minor.any() else model.costs(relabelled)
    return np.hstack([each.reshape(len(own), -1) for each in (misfit, own, cells)]).T


def _worst_pairs(overlap: Array) -> list[list[int]]:
    pairs = np.argwhere(np.triu(overlap > _MOST_OVERLAP, 1))
    worst = np.argsort(-overlap[tuple(pairs.T)], kind="stable")[:_MOST_PAIRS]
    listed: list[list[int]] = pairs[np.sort(worst)].tolist()
    return listed
