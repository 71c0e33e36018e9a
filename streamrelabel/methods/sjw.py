"""Probabilistic relabelling (Sperrin, Jaki and Wit 2010): each permutation is drawn from its probability.

Always taking the likeliest one pulls overlapping components apart. The probabilities are those of the default
method's model, which is fitted by stochastic EM. As in the paper, all permutations are alike beforehand.
"""

from typing import Self

import numpy as np
from scipy.special import expit

from streamrelabel.components.fitted import Fitted
from streamrelabel.components.model import Decoded, Labelling, Model, Reading
from streamrelabel.components.sample import Sample
from streamrelabel.draws import Array
from streamrelabel.methods.robust import Robust

_EM_STEPS = 20  # means 1 sd apart, from which it is slowest to move, have then forgotten their start
_SWEEPS = 4  # over the pairs of labels; one is exact for a pair that overlaps no other
_HOPELESS = 20  # nats; a dearer exchange is not tried


class Drawn(Fitted):
    def __init__(self, sample: Sample, permutation: Array, reading: Reading | None = None) -> None:
        super().__init__(_unchained(sample), permutation, reading)

    def improved(self, sample: Sample, *, thorough: bool = False) -> Self:
        best = super().improved(_unchained(sample), thorough=thorough)
        model, evidence = best.model, best.model.reading(sample.raw)
        for step in range(_EM_STEPS):
            permutation = self._choose(model.decode(evidence), (-1, step * evidence.draws))
            model = Model.fit(model.reading, evidence, Labelling(permutation))
        return type(self)(sample, permutation, model.reading)

    def _choose(self, decoded: Decoded, place: tuple[int, int]) -> Array:
        """Run a Gibbs sampler over exchanges of two labels, from the likeliest permutation."""
        likeliest, (k, _, count) = decoded.labelling.permutation, decoded.table.shape
        draws, pairs = np.arange(count), decoded.rises < _HOPELESS
        # costs[a, b] is for giving label a the component of label b. The rises add the cells' part.
        costs = (
            decoded.table[:, likeliest.T, draws]
            - decoded.table[np.arange(k)[:, None], likeliest.T, draws][:, None]
        )
        costs += np.where(pairs, decoded.rises - costs - costs.swapaxes(0, 1), 0) / 2
        held = np.arange(k)[:, None].repeat(count, axis=1)
        for sweep in range(_SWEEPS):
            for a, b in np.argwhere(np.triu(pairs.any(axis=2))).tolist():
                now = costs[a, held[a], draws] + costs[b, held[b], draws]
                then = costs[a, held[b], draws] + costs[b, held[a], draws]
                chance = _uniform((place[0], sweep, a, b), place[1], count)
                moved = pairs[a, b] & (chance < expit(now - then))
                held[a, moved], held[b, moved] = held[b, moved], held[a, moved]
        return np.take_along_axis(likeliest, held.T, 1)


class Sjw(Robust):
    kind = Drawn


def _unchained(sample: Sample) -> Sample:
    return sample._replace(chains=np.arange(len(sample.chains)))


def _uniform(stream: tuple[int, ...], start: int, count: int) -> Array:
    """Return a stretch of a fixed random stream, so that a draw's luck does not depend on how it came."""
    bits = np.random.PCG64([each % 2**32 for each in stream]).advance(start)
    return np.asarray(bits.random_raw(count) / 2**64)
