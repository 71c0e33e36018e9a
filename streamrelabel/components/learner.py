"""Labelling draws as they come, by a model that is refitted as their number grows.

Between refits the model stands still, so the costs of a block of draws are one array expression.
"""

from collections.abc import Mapping
from typing import Self

import numpy as np

from streamrelabel.components.evidence import Evidence, unchanged
from streamrelabel.components.fitted import Fitted, Labelled
from streamrelabel.components.mistakes import LEAST_DRAWS, Opinion
from streamrelabel.components.model import Memory
from streamrelabel.components.sample import Sample, affordable_draws, is_sampled
from streamrelabel.components.switching import LATER
from streamrelabel.draws import Array

# The draws grow by the first factor between refits while those make the model better, and by the second
# once the sample is full, when they only keep it up to date.
_GROWTH = (1.5, 2)
_YOUNG = 100  # draws; until then the first factor holds even for a small sample
_SETTLED = 2000  # a chain this long is no longer watched for travelling, which costs time
_WORTH_A_PASS = 0.005  # the share of wrong draws that three in a full sample would show
_FADED = 0.25  # this first share of each chain is not fitted to, as it may be warm-up that nobody flagged


class Learner:
    """The same draws in the same order give the same labels, however they are split."""

    def __init__(self, kind: type[Fitted]) -> None:
        self._kind = kind
        self.learnt, self._due = 0, 2
        self._parts: list[Sample] = []
        self._fitted: Fitted | None = None
        self._fitted_rows = np.arange(1)
        self._lengths: dict[int, int] = {}
        self._memories: dict[int, Memory] = {}
        self._latest: tuple[Evidence, Array] | None = None  # a raw draw, and its published permutation

    @property
    def sample(self) -> Sample:
        self._parts = [Sample.join(self._parts)] if len(self._parts) > 1 else self._parts
        return self._parts[0]

    @property
    def fitted(self) -> Fitted:
        self._fitted = self._fitted or self._kind(
            self.sample.rows(self._fitted_rows), self.sample.published[:1]
        )
        return self._fitted

    @property
    def _previous(self) -> Evidence:
        assert self._latest
        return self._latest[0].relabelled(self._latest[1])

    def begin(self, raw: Evidence, chain: int, permutation: Array) -> Self:
        """Take the first draw, whose permutation (1, K) gives the labels their meaning."""
        self._parts = [
            Sample(raw, np.array([chain]), np.array([0]), permutation, np.array([False])).rows(
                self._fitted_rows
            )
        ]
        self.learnt, self._lengths[chain], self._memories[chain] = 1, 1, Memory.sure_of(permutation[0])
        self._latest = self.sample.raw, permutation.copy()
        return self

    def label(self, raw: Evidence, chain: int, previous: Evidence | None = None) -> Labelled:
        """Label a chain's next draws, and learn nothing from them."""
        if chain not in self._memories:
            self._memories[chain] = Memory.blank(raw.k)
        start = self._lengths.get(chain, 0)
        self._lengths[chain] = start + raw.draws
        return self.fitted.label(raw, self._memories[chain], (chain, start), previous)

    def learn(self, raw: Evidence, chain: int, published: Array | None = None) -> Labelled:
        """Label a chain's next draws and learn from them: under the `published` permutations, if given."""
        parts, start = [], 0
        while start < raw.draws:
            length, unsettled = max(1, self._due - 1 - self.learnt), _SETTLED - self._lengths.get(chain, 0)
            rows = slice(start, start + min(length, unsettled if unsettled > 0 else length))
            parts.append(self._learn(raw.rows(rows), chain, None if published is None else published[rows]))
            start = rows.stop
        return Labelled.join(parts)

    def _learn(self, raw: Evidence, chain: int, published: Array | None) -> Labelled:
        """Take the one draw at which a refit is due, or some draws before the next such."""
        indices, size = self._lengths.get(chain, 0) + np.arange(raw.draws), affordable_draws(raw)
        if is_due := self.learnt + 1 == self._due:
            # The draw in hand is fitted to before it is labelled, which matters most for the second.
            self._refit(
                Sample(raw, np.array([chain]), indices, np.full((1, raw.k), -1), np.array([False])), size
            )
        labelled = self.label(raw, chain, self._previous if indices[0] < _SETTLED else None)
        published = labelled.permutation if published is None else published
        if is_due:
            self.sample.published[-1], self.sample.aside[-1] = published[0], labelled.travelling[0]
        elif len(kept := is_sampled(chain, indices, size, self._due).nonzero()[0]):
            self._parts.append(
                Sample(raw, np.full(raw.draws, chain), indices, published, labelled.travelling).rows(kept)
            )
        self.learnt += raw.draws
        self._latest = raw.rows(np.array([raw.draws - 1])), published[-1:].copy()
        return labelled

    def _refit(self, newest: Sample, size: int) -> None:
        fitted, sample, total = self.fitted, Sample.join([*self._parts, newest]), self.learnt + 1
        kept = is_sampled(sample.chains, sample.indices, size, total)
        kept[-2:] = True  # a search needs two draws
        self._parts = [sample.rows(np.flatnonzero(kept))]
        self._improve(fitted, thorough=False)
        self._due = max(total + 1, int(total * _GROWTH[total > max(size, _YOUNG)]))

    def _improve(self, fitted: Fitted, *, thorough: bool) -> None:
        sample = self.sample
        lengths = np.array([self._lengths.get(chain, 0) for chain in sample.chains.tolist()])
        later = sample.indices >= (_FADED * lengths).astype(int)
        # A model of two places would describe neither, so it is of whichever has more of the draws.
        if sample.aside[later].sum() > later.sum() / 2:
            sample.aside[:-1] ^= True
        later &= ~sample.aside
        later[-2:] = True
        # A label that has been absent since then must not be forgotten.
        present = ~np.take_along_axis(sample.raw.absent.T, sample.published, 1)
        later |= present[:, ~present[later].any(axis=0)].any(axis=1)
        rows = np.lexsort((sample.indices, sample.chains))
        self._fitted_rows = rows[later[rows]]
        self._fitted = fitted.improved(sample.rows(self._fitted_rows), thorough=thorough)

    def reconsider(self) -> bool:
        """Whether a second opinion finds the sample's labels clearly wrong. If so, its model is taken."""
        rows = np.lexsort((self.sample.indices, self.sample.chains))
        sample = self.sample.rows(rows := rows[~self.sample.aside[rows]])
        if len(rows) < LEAST_DRAWS:
            return False
        opinion = Opinion.of(sample.raw, sample.chains, sample.indices, sample.published)
        if is_wrong := opinion.mistakes().share > _WORTH_A_PASS:
            self._fitted_rows = rows
            self._fitted = self._kind(sample, opinion.labelling.permutation, opinion.model.reading)
        return is_wrong

    def review(self) -> None:
        """Search the sample of a finished run thoroughly."""
        if self.learnt > 1:
            self.reconsider()
            self._improve(self.fitted, thorough=True)

    def rewind(self) -> None:
        """Prepare to `label` the same draws again. Each chain starts from what its later draws showed."""
        fitted, chains = self.fitted, self.sample.chains[self._fitted_rows]
        self._lengths, self._memories = {}, {}
        for chain, row in zip(*np.unique(chains, return_index=True), strict=True):
            memory = self._memories[int(chain)] = Memory.sure_of(fitted.permutation[row])
            memory.costs[:] = np.minimum(
                memory.costs, fitted.model.reading.persistence * fitted.penalties[LATER, :, None]
            )

    def save(self) -> dict[str, Array]:
        """Return a copy of the state. The model is left out, since its sample and labelling give it back."""
        chains = sorted(self._memories)
        return {
            **self.sample.raw.to_arrays("sample"),
            **{f"sample.{name}": getattr(self.sample, name).copy() for name in Sample._fields[1:]},
            **self._previous.to_arrays("previous"),
            "counts": np.array([self.learnt, self._due]),
            "fitted.rows": self._fitted_rows,
            "fitted.permutation": self.fitted.permutation,
            "chain": np.array([(chain, self._lengths[chain]) for chain in chains]),
            "chain.costs": np.array([self._memories[chain].costs for chain in chains]),
            "chain.last": np.array([self._memories[chain].last for chain in chains]),
        }

    def restore(self, saved: Mapping[str, Array]) -> Self:
        self.learnt, self._due = saved["counts"].tolist()
        columns = (saved[f"sample.{name}"] for name in Sample._fields[1:])
        self._parts, self._fitted_rows = (
            [Sample(Evidence.from_arrays(saved, "sample"), *columns)],
            saved["fitted.rows"],
        )
        previous = Evidence.from_arrays(saved, "previous")
        self._latest = previous, unchanged(1, previous.k)
        self._fitted = self._kind(self.sample.rows(self._fitted_rows), saved["fitted.permutation"])
        memories = map(Memory, saved["chain.costs"].copy(), saved["chain.last"].copy())
        for (chain, length), memory in zip(saved["chain"].tolist(), memories, strict=True):
            self._lengths[chain], self._memories[chain] = length, memory
        return self
