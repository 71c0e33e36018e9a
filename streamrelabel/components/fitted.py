"""A model that is ready to label new draws, and how one is learnt from a sample."""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.evidence import Evidence, usual
from streamrelabel.components.model import Decoded, Labelling, Memory, Model, Reading
from streamrelabel.components.sample import Sample
from streamrelabel.components.search import search
from streamrelabel.components.switching import NEXT, Switching
from streamrelabel.components.travelling import about_previous, is_travelling
from streamrelabel.draws import Array
from streamrelabel.kernels.decoding import TIE


class Labelled(NamedTuple):
    permutation: Array  #: (draws, K)
    margin: Array  #: (draws,): (p - p') / (p + p'), where p' is the probability after the likeliest exchange
    travelling: Array  #: (draws,)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Fitted:
    """The model of a sample, in order of chain and index, whose `permutation` is taken to be right."""

    def __init__(self, sample: Sample, permutation: Array, reading: Reading | None = None) -> None:
        reading = reading or Reading.choose(sample.raw, sample.steps)
        evidence = reading(sample.raw)
        self.permutation, self.model = permutation, Model.fit(reading, evidence, Labelling(permutation))
        self.penalties = Switching.fit(permutation, sample.steps, evidence.spans).penalties

    def improved(self, sample: Sample, *, thorough: bool = False) -> Self:
        """Return the model of a later sample, with the same meaning for each label."""
        start = self.model.decode(self.model.reading(sample.raw), self.penalties[sample.steps]).labelling
        reading = Reading.choose(sample.raw, sample.steps, curved=thorough)
        best = search(reading, reading(sample.raw), sample.steps, start, thorough=thorough)
        return type(self)(sample, _named(best.labelling.permutation, best.costs, sample), reading)

    def label(
        self, raw: Evidence, memory: Memory, place: tuple[int, int], previous: Evidence | None
    ) -> Labelled:
        """Label a chain's next draws. `place` is the chain's number and the first one's index.

        Given the `previous` draw as it was published, any that travel are matched to the one before.
        """
        reading = self.model.reading
        if previous is None or len(self.permutation) < 8:
            return self._label(self.model, reading(raw), memory, place)
        evidence = reading(Evidence.join([previous, raw]))
        travelling, parts, start = is_travelling(reading, evidence), list[Labelled](), 0
        while start < raw.draws:
            model, stop = self.model, start + (int(travelling[start:].argmax()) or raw.draws)
            if travelling[start]:
                before, stop = evidence.rows(slice(start, start + 1)), start + 1
                before = before.relabelled(parts[-1].permutation[-1:]) if parts else before
                model = about_previous(model, before, evidence.rows(slice(stop, stop + 1)))
            parts.append(
                self._label(
                    model, evidence.rows(slice(start + 1, stop + 1)), memory, (place[0], place[1] + start)
                )
            )
            start = stop
        return Labelled.join(parts)

    def _label(self, model: Model, evidence: Evidence, memory: Memory, place: tuple[int, int]) -> Labelled:
        decoded = model.decode(
            evidence, self.penalties[NEXT : NEXT + 1].repeat(evidence.draws, axis=0), memory
        )
        permutation, rises = self._choose(decoded, place), decoded.rises
        if (absent := evidence.absent).any():  # two absent components are no contest
            absent = np.take_along_axis(absent, decoded.labelling.permutation.T, 0)
            rises[absent & absent[:, None]] = np.inf
        return Labelled(
            permutation,
            np.tanh(np.maximum(rises.min(axis=(0, 1)) / 2 - 2 * TIE, 0)),
            np.full(evidence.draws, model is not self.model),
        )

    def _choose(self, decoded: Decoded, place: tuple[int, int]) -> Array:
        return decoded.labelling.permutation


def _named(permutation: Array, costs: Array, sample: Sample) -> Array:
    """Rename the labels to agree with what was published.

    The draws that fit best decide, as a transient's labels mean little. An absent component has little say.
    """
    known = sample.published[:, 0] >= 0
    voters = known & (costs <= np.sort(costs[known])[known.sum() // 2])
    published = sample.published[voters]
    new_labels = np.take_along_axis(permutation[voters].argsort(axis=1), published, 1)
    absent = np.take_along_axis(sample.raw.absent.T[voters], published, 1)
    return permutation[:, usual(new_labels, np.where(absent, 1e-3, 1))]
