"""What every method is given, and what it must give back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout


@dataclass(slots=True)
class Batch:
    """Successive valid draws of one chain, and room for the method's answer.

    All arrays are C-contiguous and writable. An input that the method does not read is empty
    along its second axis. The caller may reuse the arrays, so a method copies what it keeps.
    """

    chain: int  #: numbered from 0, in order of first appearance
    features: Array  #: float64 (draws, features, K), all finite
    allocations: Array  #: int16 (draws, observations), from 0
    probabilities: Array  #: float64 (draws, observations, K)
    logp: Array  #: float64 (draws,), NaN where the sampler gave none
    flags: Array  #: uint8 (draws,); the method reads WARMUP, and adds PROVISIONAL and EXCLUDED
    permutation: Array  #: int64 (draws, K), filled by the method
    margin: Array  #: float32 (draws,), filled by the method


class Method(ABC):
    """An online relabelling rule. The same draws give the same answers however they are batched."""

    #: Whether permuting an input draw leaves its relabelled form unchanged, ties aside.
    label_invariant: ClassVar[bool] = True

    #: Which inputs the engine must fill in. A method sets these when it is built.
    reads_features = False
    reads_allocations = False
    reads_probabilities = False

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @abstractmethod
    def update(self, batch: Batch) -> None:
        """Choose each draw's permutation in turn, learning from it before the next."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return all that was learnt, as plain numeric arrays."""

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Carry on, in a newly built method, exactly where `state` was taken."""
