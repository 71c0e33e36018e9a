"""Numbering finished draws as the chains with the higher logp do, where the priors may name the labels."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.diagnostics.checks.logp import compare_logp
from streamrelabel.diagnostics.history import History
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS, SplitChains
from streamrelabel.draws import FLAGGED, Array, ChainId, Choice, Chunk, Pairs
from streamrelabel.layout.layout import Layout
from streamrelabel.options import Criteria


class MainMode:
    def __init__(self, layout: Layout, criteria: Criteria) -> None:
        self._layout, self._criteria = layout, criteria
        self._logp, self._seen = History(1), Counter[ChainId]()
        #: For each chain and label set, how often each of the sampler's labels got each of ours.
        self._votes: dict[ChainId, dict[str, Array]] = {}
        self._numbers: dict[ChainId, int] = {}

    def watching(self, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
        for chunk, choice in pairs:
            rows = ~chunk.is_early(self._criteria.discard) & (choice.flags & FLAGGED == 0)
            if np.isfinite(chunk.logp[rows]).any():
                self._add(chunk.chain, chunk.logp[rows], choice.rows(np.flatnonzero(rows)))
            yield chunk, choice

    def renumbering(self, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
        """Go through the same draws again, once all have been watched."""
        orders = self._orders()
        for chunk, choice in pairs:
            for letter, order in orders.items():
                choice = self._layout.renumber(choice, order, letter)
            yield chunk, choice

    def _add(self, chain: ChainId, logp: Array, choice: Choice) -> None:
        self._logp.add(self._numbers.setdefault(chain, len(self._numbers)), self._seen[chain], logp[:, None])
        self._seen[chain] += len(logp)
        votes = self._votes.setdefault(
            chain, {name: np.zeros((k, k)) for name, k in self._layout.sets.items()}
        )
        for letter, permutation in self._layout.permutations(choice).items():
            np.add.at(votes[letter], (permutation, np.arange(permutation.shape[1])), 1)

    def _orders(self) -> dict[str, Array]:
        options, places = self._layout.options, self._logp.places(len(self._numbers))
        if options.pivot or options.method == "order":  # the user has given each label a meaning
            return {}
        compared = [chain for chain, number in self._numbers.items() if len(places[number]) >= LEAST_DRAWS]
        with np.errstate(all="ignore"):
            found = compare_logp(SplitChains(self._logp, places), 0, self._criteria.max_rhat)
        if not found:
            return {}
        higher = [self._votes[chain] for number, chain in enumerate(compared) if number not in found.odd]
        return {
            letter: linear_sum_assignment(np.sum([votes[letter] for votes in higher], axis=0), maximize=True)[
                1
            ]
            for letter in self._layout.sets
        }
