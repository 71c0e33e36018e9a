"""What every method is given, and what it must give back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamrelabel.draws import WARMUP, Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier

#: A reference has settled once it has seen this many draws past warm-up. Until then draws are PROVISIONAL.
SETTLING_DRAWS = 100


@dataclass(slots=True)
class Batch:
    """Successive valid draws of one chain, at least one, and room for the method's answer.

    All arrays are C-contiguous and writable, but a method changes only the last three. An input that
    it does not read may be empty along its second axis. The caller reuses the arrays, so a method
    copies what it keeps.
    """

    chain: int  #: numbered from 0, in order of first appearance
    features: Array  #: float64 (draws, features, K), all finite, though perhaps huge
    allocations: Array  #: int16 (draws, observations), from 0
    probabilities: Array  #: float64 (draws, observations, K)
    logp: Array  #: float64 (draws,), NaN where the sampler gave none
    flags: Array  #: uint8 (draws,); the method reads WARMUP, and adds PROVISIONAL and EXCLUDED
    permutation: Array  #: int64 (draws, K), filled by the method; the identity for an EXCLUDED draw
    margin: Array  #: float32 (draws,), filled by the method

    def rows(self, which: slice | Array) -> "Batch":
        """Return some of the draws: views for a slice, copies for a mask."""
        arrays = (self.features, self.allocations, self.probabilities, self.logp, self.flags)
        return Batch(self.chain, *(array[which] for array in (*arrays, self.permutation, self.margin)))

    def split_after(self, count: int) -> tuple["Batch", "Batch"]:
        """Return views of the draws up to the `count`-th past warm-up, and of the rest, if any."""
        end = int(np.searchsorted(np.cumsum(self.flags & WARMUP == 0), count)) + 1
        return self.rows(slice(end)), self.rows(slice(end, None))


class Method(ABC):
    """An online relabelling rule. The same draws give the same answers however they are batched.

    Permuting an input draw must leave its relabelled form unchanged, ties aside.
    """

    #: Which of the options `pivot` and `per_chain` it uses. The engine refuses the others.
    takes: ClassVar[tuple[str, ...]] = ()

    #: Which inputs the engine must fill in. A method sets these when it is built. The engine refuses a
    #: run that lacks features. Allocations always come: the matched labels, or none.
    reads_features = False
    reads_probabilities = False

    #: Whether it can relabel nothing until a draw comes with its logp.
    awaits_logp = False

    #: If set, this gives the probabilities, or else the allocations in place of the labels.
    classifier: Classifier | None = None

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def update(self, batch: Batch) -> None:
        """Choose each draw's permutation in turn, learning from it before the next."""

    @abstractmethod
    def begin_pass(self) -> None:
        """Fix the reference for one offline pass over all the draws.

        `refine` makes one online pass, then calls this before each further pass, until no permutation
        changes. The first call fixes what was learnt online; each later call fits the reference to the
        pass just made. In between, `update` chooses against the fixed reference, marks nothing
        PROVISIONAL, and gathers in bounded memory what the next fit needs, leaving out warm-up.
        `state` is not called from then on.
        """

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return all that was learnt, as plain numeric arrays. The engine copies them."""

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built method, exactly where `state` was taken. The arrays are its to keep."""
