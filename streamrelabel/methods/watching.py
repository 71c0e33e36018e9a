"""The option `watch`: the draws stay as they were sampled until they are seen to switch.

The run's method chooses a permutation for every draw from the start, but is not yet obeyed. When it would
move a draw, a sample of the draws so far is searched for evidence, as inference searches finished draws.
Once there is some, the method is obeyed for the rest of the run.
"""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import EXCLUDED, Array
from streamrelabel.layout.inference.alignment import (
    LARGEST_K,
    affordable_features,
    align,
    exchange_freely,
)
from streamrelabel.layout.inference.terms import ROUNDING, with_gaps_filled
from streamrelabel.methods.driver import Batch
from streamrelabel.methods.method import Method

_SAMPLE_DRAWS = 480
# A search takes about as long as relabelling this many draws. It is made at the 1st, 2nd, 4th, ... draw that
# the method would move, and the count starts again after this many in a row that it would not.
_QUIET_DRAWS = 100


class Watching(Method):
    def __init__(self, method: Method) -> None:
        self._method, self.layout, self.classifier = method, method.layout, method.classifier
        self.reads_features, self.reads_labels = method.reads_features, method.reads_labels
        self.reads_probabilities, self.pair_tables = method.reads_probabilities, method.pair_tables
        self.version = method.version  # type: ignore[misc]
        self._has_seen = self._offline = False
        self._moves = self._quiet = 0
        #: The method's commonest permutation, which stands for the sampler's own labels.
        self._usual = np.arange(self.layout.k)
        #: For each sampled draw: its chain, its features (features, K) and the method's permutation.
        self._sample: list[tuple[int, Array, Array]] = []

    @property
    def awaits_logp(self) -> bool:
        return self._method.awaits_logp

    def relabel(self, chain: int, batch: Batch, published: bool = False) -> None:
        if published and self._has_seen:
            self._method.relabel(chain, batch._replace(permutation=self._as_method(batch.permutation)), True)
            return
        # Draws that were published as sampled say nothing of what the method chose for them.
        own = Batch(*(array.copy() for array in batch)) if published else batch
        self._method.relabel(chain, own)
        held = 0 if self._has_seen else len(own.flags) if self._offline else self._watch(chain, own)
        own.permutation[:] = own.permutation[:, self._usual.argsort()]
        own.permutation[:held] = own.permutation[own.flags & EXCLUDED != 0] = np.arange(self.layout.k)
        own.flags[:held] &= ~np.uint8(EXCLUDED)
        self._has_seen |= published and bool((batch.permutation != np.arange(self.layout.k)).any())

    def can_do_better(self) -> bool:
        return self._has_seen

    def begin_pass(self) -> None:
        self._offline = True
        self._method.begin_pass()

    def save(self) -> dict[str, Array]:
        saved = {"watch": np.array([self._has_seen, self._moves, self._quiet, *self._usual], np.int64)}
        parts = zip(*self._sample, strict=True)
        return self._method.save() | saved | {f"watch{n}": np.array(part) for n, part in enumerate(parts)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._method.restore({name: array for name, array in saved.items() if not name.startswith("watch")})
        has_seen, self._moves, self._quiet, *usual = saved["watch"].tolist()
        self._has_seen, self._usual = bool(has_seen), np.array(usual)
        if "watch0" in saved:
            self._sample = list(zip(saved["watch0"].tolist(), saved["watch1"], saved["watch2"], strict=True))

    def _as_method(self, permutation: Array) -> Array:
        return np.ascontiguousarray(permutation[:, self._usual])

    def _watch(self, chain: int, batch: Batch) -> int:
        """Return how many of the draws come before switching is seen."""
        for row, (features, chosen) in enumerate(zip(self._features(batch), batch.permutation, strict=True)):
            self._keep(chain, features.copy(), chosen.copy())
            if (chosen == self._usual).all():
                self._quiet += 1
                continue
            self._moves, self._quiet = 1 + self._moves * (self._quiet < _QUIET_DRAWS), 0
            if self._moves.bit_count() == 1 and self._search():
                self._has_seen, self._sample = True, []
                return row
        return len(batch.flags)

    def _features(self, batch: Batch) -> Array:
        """Return some of what the method reads, as (draws, features, K)."""
        most = affordable_features(_SAMPLE_DRAWS, self.layout.k)
        if self.reads_features or self.reads_probabilities:
            own = batch.features[:, : len(self.layout.feature_names)]
            values = own if self.reads_features else batch.probabilities
            return values[:, :: -(-values.shape[1] // most)]
        labels = batch.allocations[:, :: -(-batch.allocations.shape[1] // most)]
        return (labels[..., None] == np.arange(self.layout.k)).astype(float)

    def _keep(self, chain: int, features: Array, chosen: Array) -> None:
        """Thinning the chain with the most draws keeps the chains level, and favours recent draws."""
        if len(self._sample) == _SAMPLE_DRAWS:
            chains = np.array([each[0] for each in self._sample])
            for row in np.flatnonzero(chains == np.bincount(chains).argmax())[::2][::-1]:
                del self._sample[row]
        self._sample.append((chain, features, chosen))

    def _search(self) -> bool:
        by_chain = sorted(self._sample, key=lambda each: each[0])
        chains, features, chosen = map(np.array, zip(*by_chain, strict=True))
        permutations, counts = np.unique(chosen, axis=0, return_counts=True)
        self._usual = permutations[counts.argmax()]
        if self.layout.k > LARGEST_K:
            return False
        features = with_gaps_filled(features)
        has_weights = (abs(features.sum(axis=2) - 1) < ROUNDING).all(axis=0).any()
        return align(features, chains).shows_switching or bool(has_weights and exchange_freely(features))
