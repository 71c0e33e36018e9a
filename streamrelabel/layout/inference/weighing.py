"""Weigh each term's readings by how closely they make its draws agree, under the switches that were seen."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from streamrelabel.draws import Array
from streamrelabel.layout.inference import priors
from streamrelabel.layout.inference.fit import Fit
from streamrelabel.layout.inference.readings import SHARED, Reading, fit_of, readings_of
from streamrelabel.layout.inference.sticks import could_be_sticks, weights_of
from streamrelabel.layout.inference.switching import LabelSet, Sample
from streamrelabel.layout.inference.terms import Term

_MOST_TRIED_AS_IMPLIED = 300
_SURE_GAIN = 1.5  # in log likelihood for each value: a spread cut to about a fifth


class Weighed(NamedTuple):
    """A term's readings that the draws allow, the most usual first, and the fit of every reading."""

    allowed: list[Reading]
    fits: dict[Reading, Fit]

    @property
    def chosen(self) -> Reading:
        return self.allowed[0]

    @property
    def surely_moves(self) -> bool:
        return SHARED not in self.allowed

    @property
    def others(self) -> list[Reading]:
        """The other allowed readings, less logits, which almost any number could be."""
        return [each for each in self.allowed[1:] if each.role != "logits"]

    @property
    def rivals(self) -> list[Reading]:
        """The others that would change the term's summary. A complement must also fit better."""
        chosen = self.fits[self.chosen]
        others = [
            each for each in self.others if not each.changes_values or self.fits[each].score > chosen.score
        ]
        return [each for each in others if self.fits[each].differs_from(chosen)]


def weigh_all(sample: Sample, label_sets: Sequence[LabelSet]) -> tuple[list[LabelSet], dict[Term, Weighed]]:
    """Weigh every term that could carry a label. Return too the label sets that some axis bears out.

    The terms that surely move then help to tell the labels apart, and all are weighed again.
    """
    weighed = _weigh_each(sample, label_sets)
    sure = {term: each.chosen for term, each in weighed.items() if each.surely_moves}
    kept = []
    for number in _borne_out(label_sets, list(weighed.values())):
        label_set = label_sets[number]
        members = {term: each.alone() for term, each in sure.items() if each.label_sets == {number}}
        members = {term: each for term, each in members.items() if each.is_alignable}
        if members.keys() - label_set.members.keys():
            wider = sample.align(members, label_set.alignment.k)
            if wider.alignment.shows_switching and wider.alignment.groups >= label_set.alignment.groups:
                label_set = wider
        kept.append(label_set)
    is_same = list(map(id, kept)) == list(map(id, label_sets))
    return kept, weighed if is_same else _weigh_each(sample, kept)


def _borne_out(label_sets: Sequence[LabelSet], weighed: Sequence[Weighed]) -> list[int]:
    """Return the sets that some axis surely carries, in the order of the variables.

    Of several sets, one that leaves all its terms tied to the labels is only the shadow of another.
    """
    fits: dict[int, list[Fit]] = {}
    for each in weighed:
        for _, number in each.chosen.axes:
            fits.setdefault(number, []).extend([each.fits[each.chosen]] if each.surely_moves else [])
    numbers = [number for number in fits if fits[number]]
    permutations = [each.alignment.permutation for each in label_sets]
    if len(numbers) < 2:
        return numbers
    return [n for n in numbers if not all(fit.depends_on(permutations) for fit in fits[n])] or numbers[:1]


def _weigh_each(sample: Sample, label_sets: Sequence[LabelSet]) -> dict[Term, Weighed]:
    permutations = [each.alignment.permutation for each in label_sets]
    sizes = [each.alignment.k for each in label_sets]
    members = [member for each in label_sets for member in each.members.items()]
    dims = {dim for term, reading in members for axis in reading.marked if (dim := term.dims[axis])}
    weighed = {}
    for place, term in enumerate(sample.terms):
        readings = readings_of(term, sizes, sample.label_base)
        unusual = [each for each in readings if each.changes_values]
        unusual = [each for each in unusual if not priors.is_usual(term, each, sizes, sample.terms)]
        if place > _MOST_TRIED_AS_IMPLIED:
            readings = [each for each in readings if each not in unusual]
        if len(readings) > 1 and not _breaks_a_stick(term, permutations):
            fits = {each: fit_of(term, each, permutations) for each in readings}
            for each in fits.keys() & set(unusual):
                if _is_half_right(each, fits, permutations):
                    del fits[each]
            # Values that come and go a slot at a time are components, wherever the gaps lie.
            slots = [each for each in fits if len(each.marked) == 1 and term.is_padded(each.marked[0])]
            possible = {each: fits[each] for each in slots if (term, each.alone()) in members} or fits
            best = max(possible.values(), key=lambda fit: fit.score)
            allowed = [each for each, fit in possible.items() if not best.beats(fit)]
            weighed[term] = Weighed(in_usual_order(sample, term, allowed, sizes, dims), fits)
    return weighed


def _is_half_right(reading: Reading, fits: dict[Reading, Fit], permutations: Sequence[Array]) -> bool:
    """Whether an implied component tightens the draws a little, and leaves a trace of the switching."""
    if reading == Reading("complement"):
        return False
    gain = (fits[reading].score - fits[SHARED].score) / fits[SHARED].cells.size
    return 0 < gain < _SURE_GAIN and fits[reading].depends_on(permutations)


def in_usual_order(
    sample: Sample, term: Term, readings: Sequence[Reading], sizes: Sequence[int], dims: Collection[str]
) -> list[Reading]:
    """Sort readings by the named dimensions of the labels, if any, and then by names and shapes."""
    return sorted(
        readings,
        key=lambda each: (
            priors.dimension_conflicts(term, each, dims),
            not priors.is_usual(term, each, sizes, sample.terms),
            each != SHARED,
            # Zeros that stay in one place are a baseline's, and otherwise the plainest reading comes first.
            each.changes_values != priors.is_usual(term, each, sizes, sample.terms),
            max(each.label_sets, default=0),
            len(each.axes),
        ),
    )


def _breaks_a_stick(term: Term, permutations: Sequence[Array]) -> bool:
    """Whether the weights that a term would give as sticks follow the labels better than it does itself."""
    if not could_be_sticks(term):
        return False
    moved = Reading("components", ((0, 0),))
    for permutation in (each for each in permutations if each.shape[1] == term.shape[0]):
        weights = Term(term.pieces, weights_of(term.draws, term.shape[0]), term.members)
        own, implied = ([fit_of(each, r, [permutation]) for r in (moved, SHARED)] for each in (term, weights))
        gains = [after.score - before.score for after, before in (own, implied)]
        if implied[0].beats(implied[1]) and gains[1] > 1.5 * gains[0]:
            return True
    return False
