"""Whether the published labelling is wrong, which no R-hat can show. `components.mistakes` is the judge."""

from typing import NamedTuple

import numpy as np

from streamrelabel.components.evidence import Evidence
from streamrelabel.components.mistakes import LEAST_DRAWS, Mistakes, Opinion, count_pairs
from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.occupancy import Occupancy
from streamrelabel.diagnostics.checks.unlabelled import compare_series
from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

#: The audit misses some wrong draws, so this is below the 5% that must never be called converged.
MOST_WRONG = 0.03
_MOST_PAIRS = 1000  # that a report lists
_STANDARD_ERRORS = 4  # before the figures pass, the labels are looked at many times
_LONGEST_SPELL = 10  # slow chains repeat their errors, so up to this many in a row count as one


class Doubt(NamedTuple):
    share: float  #: of the draws, that are labelled wrongly
    labels: tuple[int, int]  #: the two that are confused most often; one label twice for a wrong sign
    by_sign: bool  #: many of the draws are wrong in a sign
    identified: bool  #: the evidence is the sampler's own labels
    beyond_chance: bool  #: more draws will not clear the labelling
    disagreement: Disagreement | None  #: how the chains differ even under the better labelling
    mendable: bool  #: the default method finds the better labelling from what it reads


class Audit(NamedTuple):
    ambiguous: list[list[int]]  #: pairs of labels that overlap, and are not spare
    doubt: Doubt | None


def audit(components: Components, occupancy: Occupancy) -> Audit:
    """With several groups of signs, return the gravest doubt about any of them."""
    audits = [_audit(each, occupancy) for each in components.by_sign_group()]
    return max(audits, key=lambda each: (each.doubt.share if each.doubt else 0, -len(each.ambiguous)))


def _audit(components: Components, occupancy: Occupancy) -> Audit:
    spare, chains = occupancy.spare, components.chains
    if len(chains) < LEAST_DRAWS or not (components.signed or len(spare) > 1):
        return Audit([], None)
    if not (opinion := _opinion(components, components.permutation)):
        return Audit([], None)
    ambiguous = _worst_pairs(opinion.close_calls, ~(opinion.distinct | spare | spare[:, None]))
    mistakes, minor = _mistakes(opinion, occupancy)
    if mistakes.share <= MOST_WRONG:
        return Audit(ambiguous, None)
    first, second = sorted(np.divmod(count_pairs(mistakes.wrong, opinion.order).argmax(), len(spare)))
    flipped = opinion.labelling.flipped
    doubt = Doubt(
        share=float(mistakes.wrong.any(axis=1).mean()),
        labels=(int(first), int(second)),
        by_sign=flipped is not None and bool((mistakes.wrong & flipped).any(axis=1).mean() > MOST_WRONG),
        identified=mistakes.by_sampler,
        beyond_chance=_will_last(mistakes, chains),
        disagreement=compare_series(_in_use(opinion, minor), chains),
        mendable=_is_mendable(components, opinion, mistakes),
    )
    return Audit(ambiguous, doubt)


def _opinion(components: Components, given: Array) -> Opinion | None:
    published, signed = components.evidence()
    raw, chains = published.relabelled(components.permutation.argsort(axis=1)), components.chains
    if not (len(signed) or len(raw.cells) or len(raw.members)):
        return None
    return Opinion.of(raw, chains, np.arange(len(chains)) - np.searchsorted(chains, chains), given, signed)


def _mistakes(opinion: Opinion, occupancy: Occupancy) -> tuple[Mistakes, Array]:
    """Return the mistakes that matter, and a mark for each label that holds only fragments of clusters."""
    others = opinion.order
    minor, firm = occupancy.minor(others), np.broadcast_to(occupancy.shares >= 1, others.shape)
    # When a cluster splits, either half may keep its label. Only losing it to an empty component is wrong.
    lost = ~firm & np.take_along_axis(firm, others, 1)
    return opinion.mistakes(~minor & (~minor[others] | lost)), minor


def _will_last(mistakes: Mistakes, chains: Array) -> bool:
    """Errors that a method made only while it was learning fade as the run grows."""
    wrong, draws = np.asarray(mistakes.wrong.any(axis=1)), len(chains)
    late = 2 * np.arange(draws) >= np.searchsorted(chains, chains) + np.searchsorted(chains, chains, "right")
    lasting = mistakes.share * min(1, wrong[late].mean() / wrong.mean())
    independent = draws * max(np.count_nonzero(wrong[1:] > wrong[:-1]) / wrong.sum(), 1 / _LONGEST_SPELL)
    return bool(lasting - _STANDARD_ERRORS * np.sqrt(lasting / independent) > MOST_WRONG)


def _is_mendable(components: Components, opinion: Opinion, mistakes: Mistakes) -> bool:
    """The default method reads no signs, and no probabilities. Try the search without those."""
    if components.signed:
        return False
    labels = {name: each for name, each in components.memberships.items() if each.dtype == bool}
    if len(labels) == len(components.memberships):
        return True
    if not (tried := _opinion(components._replace(memberships=labels), components.permutation)):
        return False
    return bool((mistakes.wrong & (tried.order != opinion.order)).any(axis=1).mean() <= MOST_WRONG)


def _in_use(opinion: Opinion, minor: Array) -> Array:
    """Return the features of the components that are not minor, and how badly they fit: (series, draws)."""
    labelled: Evidence = opinion.labelled
    misfit, cells = (
        opinion.model.own[0].costs(labelled.own[0])[~minor],
        labelled.cells[:, ~minor][:, :, ~minor],
    )
    parts = misfit.sum(axis=0), misfit, labelled.own[0][:, ~minor], cells
    return np.vstack([each.reshape(-1, labelled.draws) for each in parts])


def _worst_pairs(close_calls: Array, marked: Array) -> list[list[int]]:
    pairs = np.argwhere(np.triu(marked, 1))
    worst = np.argsort(-close_calls[tuple(pairs.T)], kind="stable")[:_MOST_PAIRS]
    listed: list[list[int]] = pairs[np.sort(worst)].tolist()
    return listed
