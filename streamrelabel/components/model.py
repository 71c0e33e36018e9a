"""The cost of a labelling, which is minus the log density of the draws that it gives.

cost = each label's own values (student.py) + the cells between two labels (cells.py)
     - sum over the observations of log P(the observation has the label that it is given)
"""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.cells import CellFeatures, Cells
from streamrelabel.components.evidence import Evidence
from streamrelabel.components.features import Features
from streamrelabel.components.noise import autocorrelation_time
from streamrelabel.components.student import Student
from streamrelabel.components.switching import NEXT
from streamrelabel.draws import Array
from streamrelabel.kernels.decoding import decode

_BLOCK = 2**16  # numbers in a temporary array, which should stay in the processor's cache
_BOUND = 1e3  # a charge for moving that no draw overcomes, and that single precision can take off again
_OTHER_SET = 1e9  # the cost of another label set's component
# Allocations are not independent, as they all follow from one draw's parameters. Chance moves a sum of n
# of them by √n at least, so that of more than this many is scaled down.
_INDEPENDENT_OBSERVATIONS = 100


class Reading(NamedTuple):
    """The features that were chosen for a run. It turns raw evidence into what a model reads."""

    own: list[Features]
    cells: CellFeatures
    persistence: float  #: the draws' autocorrelation time

    @classmethod
    def choose(
        cls,
        raw: Evidence,
        steps: Array,
        signed: Array | None = None,
        *,
        jointly: bool = True,
        curved: bool = False,
    ) -> Self:
        """`signed` marks the first set's own values that change sign with their component."""
        signs = [signed, *[None] * (len(raw.own) - 1)]
        own = [
            Features.choose(values, marks, jointly=jointly, curved=curved)
            for values, marks in zip(raw.own, signs, strict=True)
        ]
        persistence = autocorrelation_time(np.sort(own[0](raw.own[0]), axis=1), steps == NEXT)
        return cls(own, CellFeatures.choose(raw.cells), persistence)

    def __call__(self, raw: Evidence) -> Evidence:
        own = tuple(features(values) for features, values in zip(self.own, raw.own, strict=True))
        return Evidence(own, self.cells(raw.cells), raw.members)


class Labelling(NamedTuple):
    permutation: Array  #: (draws, K)
    flipped: Array | None = None  #: (draws, K): marks the labels whose signed features change sign

    def rows(self, rows: Array | slice) -> "Labelling":
        return Labelling(self.permutation[rows], None if self.flipped is None else self.flipped[rows])


class Memory(NamedTuple):
    """What a chain's earlier draws say of its next permutation. Decoding changes it in place."""

    costs: Array  #: (K, K), of each label for each component
    last: Array  #: (K,), the last permutation

    @classmethod
    def blank(cls, k: int) -> Self:
        return cls(np.zeros((k, k)), np.arange(k))

    @classmethod
    def sure_of(cls, permutation: Array) -> Self:
        return cls(
            np.where(permutation[:, None] == np.arange(len(permutation)), 0, np.inf), permutation.copy()
        )


class Decoded(NamedTuple):
    labelling: Labelling
    table: Array  #: (K, K, draws): as `Model.table` gives it, with the charges for moving
    rises: Array  #: (K, K, draws): what exchanging two labels would cost the draw itself


class Model(NamedTuple):
    reading: Reading
    own: list[Student]
    cells: Cells | None
    surprise: Array  #: (K, observations): the cost of giving each observation each label

    @classmethod
    def fit(cls, reading: Reading, evidence: Evidence, labelling: Labelling) -> Self:
        labelled = relabelled(reading, evidence, labelling)
        own = [
            Student.fit(*each, reading.persistence) for each in zip(labelled.own, reading.own, strict=True)
        ]
        cells = Cells.of(labelled.cells, reading.cells) if labelled.cells.size else None
        k, (observations, draws) = evidence.k, evidence.members.shape
        surprise = np.empty((k, 0), np.float32)
        if observations:
            places = labelled.members + k * np.arange(observations)[:, None]
            counts = np.bincount(places.ravel(), minlength=k * observations).reshape(observations, k).T
            weight = min(1, np.sqrt(_INDEPENDENT_OBSERVATIONS / observations))
            surprise = -weight * np.log((counts + 0.5) / (draws + k / 2))  # Jeffreys' estimate
            surprise = (np.round(256 * surprise) / 256).astype(np.float32)  # so that every sum is exact
        return cls(reading, own, cells, surprise)

    def costs(self, evidence: Evidence, labelling: Labelling) -> Array:
        """Return the cost of each draw under a labelling."""
        labelled = relabelled(self.reading, evidence, labelling)
        costs: Array = self.surprise[labelled.members, np.arange(len(labelled.members))[:, None]].sum(
            0, float
        )
        for student, features in zip(self.own, labelled.own, strict=True):
            costs += student.costs(features).sum(axis=0)
        return costs + self.cells.costs(labelled.cells) if self.cells else costs

    def table(self, evidence: Evidence) -> tuple[Array, Array | None]:
        """Return the cost of each (label, component, draw) but for the cells, and where signs change."""
        k, draws, spans = evidence.k, evidence.draws, evidence.spans
        table, signed = np.full((k, k, draws), _OTHER_SET, np.float32), self.reading.own[0].signed
        flips = np.zeros(table.shape, bool) if signed.any() else None
        widest = max(k * max(map(len, evidence.own)), len(evidence.members), 1)
        for start in range(0, draws, size := max(1, _BLOCK // (k * widest))):
            rows = slice(start, start + size)
            for student, features, span in zip(self.own, evidence.own, spans, strict=True):
                table[span, span, rows] = student.table(features[..., rows])
            if flips is not None:
                kept, first = table[spans[0], spans[0], rows], evidence.own[0][..., rows]
                turned = self.own[0].table(np.where(signed[:, None, None], -first, first))
                flips[spans[0], spans[0], rows] = turned < kept
                np.minimum(kept, turned, out=kept)
            if len(evidence.members):
                belongs = (evidence.members[:, rows] == np.arange(k)[:, None, None]).astype(np.float32)
                table[..., rows] += (self.surprise @ belongs).swapaxes(0, 1)
        return table, flips

    def margins(self, evidence: Evidence, labelling: Labelling) -> Array:
        """Return the cost of exchanging each two labels, (K, K, draws), whatever the chain's past.

        On the diagonal is that of a change of sign. It is infinite for two absent components.
        """
        labelled, labels = relabelled(self.reading, evidence, labelling), np.arange(evidence.k)
        # Decoding measures the exchanges from what it chooses, so it is bound to these labels.
        bonds, cells = np.full((evidence.draws, evidence.k), _BOUND), self._cells(labelled)
        margins = decode(self.table(labelled)[0], bonds, 0.0, *Memory.sure_of(labels), cells)[1]
        margins[labelled.absent & labelled.absent[:, None]] = margins[labels, labels] = np.inf
        if (signed := self.reading.own[0].signed).any():
            student, first = self.own[0], labelled.own[0]
            turned = student.costs(np.where(signed[:, None, None], -first, first)) - student.costs(first)
            margins[labels[: len(turned)], labels[: len(turned)]] = turned
        return margins

    def decode(
        self,
        evidence: Evidence,
        penalties: Array | None = None,
        memory: Memory | None = None,
    ) -> Decoded:
        """Return the likeliest labelling of successive draws, given the penalties (draws, K) for moving.

        With a chain's `memory`, each draw is labelled from the past alone, as it must be live. Without
        one, later draws are heeded too.
        """
        table, flips = self.table(evidence)
        k, draws = evidence.k, evidence.draws
        penalties = np.zeros((draws, k)) if penalties is None else penalties
        cells = self._cells(evidence)
        permutation, rises = decode(
            table, penalties, self.reading.persistence, *(memory or Memory.blank(k)), cells
        )
        if memory is None and (penalties[1:] * (permutation[1:] != permutation[:-1])).any():
            permutation = _trace_back(table, penalties, cells, permutation[-1])
        flipped = None if flips is None else flips[np.arange(k), permutation, np.arange(draws)[:, None]]
        return Decoded(Labelling(permutation, flipped), table, rises)

    def _cells(self, evidence: Evidence) -> tuple[Array, Array, Array] | None:
        return self.cells.for_decoding(evidence.cells) if self.cells else None


def relabelled(reading: Reading, evidence: Evidence, labelling: Labelling) -> Evidence:
    labelled = evidence.relabelled(labelling.permutation)
    if labelling.flipped is not None:
        first = labelled.own[0]
        first[reading.own[0].signed] *= np.where(labelling.flipped[:, : first.shape[1]], -1, 1).T
    return labelled


def _trace_back(
    table: Array, penalties: Array, cells: tuple[Array, Array, Array] | None, last: Array
) -> Array:
    """Run Viterbi's backward pass, as a forward pass through the reversed draws that trusts each choice."""
    if cells:
        cells = cells[0][::-1].copy(), cells[1], cells[2][::-1].copy()
    onward = np.vstack([0 * penalties[:1], penalties[:0:-1]])
    permutation, _ = decode(table[..., ::-1].copy(), onward, 0.0, *Memory.sure_of(last), cells)
    return permutation[::-1].copy()
