"""A second opinion on labels that were given, and where those are clearly worse than it.

The opinion is the best labelling that a thorough search finds. A difference from it is a mistake only between
two labels that can be told apart: by a gap in draws that were not fitted to, or by the sampler itself.
"""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.evidence import Evidence, usual
from streamrelabel.components.model import Labelling, Model, Reading, relabelled
from streamrelabel.components.noise import autocorrelation_time
from streamrelabel.components.sample import affordable_draws, is_sampled
from streamrelabel.components.search import search
from streamrelabel.components.switching import NEW_CHAIN, NEXT, steps_between
from streamrelabel.draws import Array

LEAST_DRAWS = 100  #: with fewer, the half that is held out could not show a gap
# A draw is a close call for two labels if exchanging them costs under this part of what it typically does.
_CLOSE = 0.25
# Cutting one normal cloud in two leaves 13% of close calls. Means 3.1 sd apart leave this many.
_MOST_CLOSE_CALLS = 0.05
_RUNS = 8  # few and long, since a fitted draw would vouch for its neighbours
_LEAST_MARGIN = 4.0  # the typical log odds against an exchange, which means 2 sd apart would give
_STANDARD_ERRORS = 2.5  # by which a chain's own labels must beat their exchange, so as not to do so by chance


class Mistakes(NamedTuple):
    wrong: Array  #: (draws, K): marks the opinion's labels whose component was given another label or sign
    share: float  #: of the draws that have a mistake, less what the opinion's own errors could explain
    by_sampler: bool  #: most are between labels that overlap, and that only the sampler tells apart


class Opinion(NamedTuple):
    """Its labels and signs mean what the given ones do in most draws."""

    model: Model
    labelling: Labelling
    order: Array  #: (draws, K): the given label of each of its own
    labelled: Evidence  #: the features, under its labels
    margins: (
        Array  #: (K, K, draws): the cost of exchanging two labels, or on the diagonal of a change of sign
    )
    loss: Array  #: (draws,): what the given labels cost beyond its own
    typical: Array  #: (K, K): the median margin of the draws that were held out
    close_calls: Array  #: (K, K): their share of those draws
    held_out: Array  #: (draws,)
    steady: Array  #: (K,): marks the labels that the sampler seldom switches
    steps: Array

    @classmethod
    def of(
        cls, raw: Evidence, chains: Array, indices: Array, given: Array, signed: Array | None = None
    ) -> Self:
        """Judge the permutations that some draws were given. Those come in order of chain and index."""
        size = min(affordable_draws(raw), raw.draws // 2)
        held_out = ~is_sampled(0, np.arange(raw.draws), size, raw.draws, _RUNS)
        rows, steps = np.flatnonzero(~held_out), steps_between(chains, indices)
        own_steps = steps_between(chains[rows], indices[rows])
        reading = Reading.choose(raw.rows(rows), own_steps, signed, curved=True)
        evidence, first = reading(raw), Labelling(given)
        best = search(reading, evidence.rows(rows), own_steps, first.rows(rows), thorough=True)
        found, penalties = _named(best.labelling, given[rows], best.switching.penalties)
        model = Model.fit(reading, evidence.rows(rows), found)

        labelling = model.decode(evidence, penalties[steps]).labelling
        labelled, margins = relabelled(reading, evidence, labelling), model.margins(evidence, labelling)
        unseen = margins[..., held_out]
        typical = np.sort(unseen)[..., unseen.shape[-1] // 2]
        return cls(
            model=model,
            labelling=labelling,
            order=np.take_along_axis(given.argsort(axis=1), labelling.permutation, 1),
            labelled=labelled,
            margins=margins,
            loss=model.costs(evidence, first) - model.costs(evidence, labelling),
            typical=typical,
            close_calls=(unseen < _CLOSE * typical[..., None]).mean(axis=-1),
            held_out=held_out,
            steady=penalties[NEXT] > 0,
            steps=steps,
        )

    @property
    def distinct(self) -> Array:
        """Mark the pairs of labels that a gap separates."""
        distinct: Array = (self.close_calls < _MOST_CLOSE_CALLS) & (self.typical > _LEAST_MARGIN)
        return distinct

    def mistakes(self, judged: Array | bool = True) -> Mistakes:
        """Find them among the `judged` entries of `order`."""
        others, flipped, (draws, k) = self.order, self.labelling.flipped, self.order.shape
        labels = np.arange(k)
        differs = ((others != labels) | (flipped is not None and flipped)) & ~self.labelled.absent.T & judged
        # The loss is small where the two differ by a symmetry of the posterior, such as turning a ring.
        margins = np.minimum(self.loss[:, None], self.margins[labels, others, np.arange(draws)[:, None]])
        by_gap = differs & self.distinct[labels, others] & (margins > _CLOSE * self.typical[labels, others])
        by_sampler = differs & self._kept_apart(count_pairs(differs, others) > 0)[labels, others]
        # The opinion itself is unsure of about as many draws as are close calls.
        shares = count_pairs(by_gap, others) / draws
        unsure = np.triu(np.minimum(np.maximum(shares, shares.T), self.close_calls)).sum()
        wrong = by_gap | by_sampler
        share = max(wrong.any(axis=1).mean() - unsure, by_sampler.any(axis=1).mean())
        return Mistakes(wrong, float(share), bool(by_sampler.sum() > by_gap.sum()))

    def _kept_apart(self, pairs: Array) -> Array:
        """Mark those of the pairs that overlap, but differ under the labels that each chain keeps."""
        apart = pairs & self.steady & self.steady[:, None] & ~self.distinct & ~np.eye(len(pairs), dtype=bool)
        follows = (self.steps == NEXT) & np.roll(self.held_out, 1)
        moved = np.diff(self.labelling.permutation, axis=0, prepend=-1) != 0
        for first, second in np.argwhere(apart):
            finite = self.held_out & np.isfinite(self.margins[first, second])
            margins = self.margins[first, second, finite]
            worth = len(margins) / autocorrelation_time(margins, follows[finite]) if finite.any() else 0
            # Each spell between two switches was aligned so as to fit best, which alone gives it a lead.
            worth /= np.count_nonzero(moved[:, first] | moved[:, second] | (self.steps == NEW_CHAIN))
            apart[first, second] = worth and margins.mean() > _STANDARD_ERRORS * margins.std() / worth**0.5
        return np.asarray(apart)


def count_pairs(marked: Array, others: Array) -> Array:
    """Count the marked entries (draws, K) for each label and other label."""
    k = marked.shape[1]
    return np.bincount((others + k * np.arange(k))[marked], minlength=k * k).reshape(k, k)


def _named(found: Labelling, given: Array, penalties: Array) -> tuple[Labelling, Array]:
    """Rename the labels, and turn their signs, to agree with those that were given."""
    names = usual(np.take_along_axis(found.permutation.argsort(axis=1), given, 1))
    flipped = (
        None if found.flipped is None else (found.flipped ^ (found.flipped.mean(axis=0) > 0.5))[:, names]
    )
    return Labelling(found.permutation[:, names], flipped), penalties[:, names]
