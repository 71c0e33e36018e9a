"""Numbering finished draws as the chains with the higher logp do, where the priors may name the labels."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial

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
        self._numbers: dict[ChainId, int] = {}
        #: For each label set and chain's number, how often each of the sampler's labels got each of ours.
        self._votes: dict[str, dict[int, Array]] = {
            letter: defaultdict(partial(np.zeros, (k, k))) for letter, k in layout.sets.items()
        }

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
        number = self._numbers.setdefault(chain, len(self._numbers))
        self._logp.add(number, self._seen[chain], logp[:, None])
        self._seen[chain] += len(logp)
        for letter, permutation in self._layout.permutations(choice).items():
            np.add.at(self._votes[letter][number], (permutation, np.arange(permutation.shape[1])), 1)

    def _orders(self) -> dict[str, Array]:
        options, places = self._layout.options, self._logp.places(len(self._numbers))
        if options.pivot or options.method == "order":  # the user has given each label a meaning
            return {}
        with np.errstate(all="ignore"):
            found = compare_logp(SplitChains(self._logp, places), 0, self._criteria.max_rhat)
        if not found:
            return {}
        compared = [number for number, each in enumerate(places) if len(each) >= LEAST_DRAWS]
        higher = np.delete(compared, found.odd).tolist()
        return {
            letter: linear_sum_assignment(sum(votes[number] for number in higher), maximize=True)[1]
            for letter, votes in self._votes.items()
        }
