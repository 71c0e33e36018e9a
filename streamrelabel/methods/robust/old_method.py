"""What a method declares, and how the engine runs, saves and restores one."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier
from streamrelabel.methods.robust.old_driver import Batch, DriverWork, new_progress
from streamrelabel.methods.robust.old_record import Record
from streamrelabel.methods.robust.old_state import fill_from, to_arrays, with_chains
from streamrelabel.registry import METHODS


class _Checkpoint(NamedTuple):
    progress: Record
    state: Any


class Method:
    """An online relabelling rule. The same draws give the same answers however they are batched.

    A subclass sets `drive` to the `driver` of its steps, and hands its first state to this constructor.
    """

    drive: Callable[..., int]

    #: Raise this whenever the state's fields or their meaning change. A run that was saved under another
    #: version is then learnt again from its published permutations.
    version: ClassVar[int] = 1

    #: What it takes of `pivot`, `per_chain`, `padded`, `signed` and `several label sets`. Others are refused.
    takes: ClassVar[tuple[str, ...]] = ()

    #: Which inputs it reads. The matched labels, if there are any, always come as allocations.
    reads_features = False
    reads_probabilities = False
    reads_labels = False
    #: How many of the layout's tables of pairs it wants after the features.
    pair_tables = 0

    #: If set, this gives the probabilities, or else the allocations in place of the labels.
    classifier: Classifier | None = None

    def __init__(self, layout: Layout, state: Any, *, fixed: bool = False) -> None:
        self.layout, self.state, self.progress = layout, state, new_progress(fixed=fixed)
        k, sizes = layout.columns, list(layout.sets.values())
        sets = np.repeat(np.arange(len(sizes), dtype=np.int64), sizes if len(sizes) > 1 else 0)
        self._work = DriverWork(np.empty((k, k)), np.empty(k, np.int64), sets)
        self._chains = 0

    @property
    def inputs(self) -> set[str]:
        """Which of the options `data`, `mixture` and `probabilities` it uses in this run."""
        return set(self.classifier.inputs if self.classifier else ())

    @property
    def awaits_logp(self) -> bool:
        """Whether it can relabel nothing until a draw comes with its logp."""
        return False

    def relabel(self, chain: int, batch: Batch, published: bool = False) -> None:
        """Choose each draw's permutation in turn, learning from it before the next.

        If the batch holds permutations that were `published`, learn from those and leave them as they are.
        """
        if chain >= self._chains:
            self._make_room(2 * chain + 1)
        drive, row = self.drive, 0
        while row := drive(self.state, self.progress, batch, chain, row, published, self._work):
            self.refit()

    def refit(self) -> None:
        """Do the occasional work that the step `update` asked for."""

    def begin_pass(self) -> None:
        """Fix the reference for an offline pass. A subclass first fits it to what the last pass gathered."""
        self.progress.offline = True

    def save(self) -> dict[str, Array]:
        """Return a copy of all that was learnt online, as plain numeric arrays."""
        return to_arrays(_Checkpoint(self.progress, self.state))

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Carry on, in a newly built method, exactly where `save` was called."""
        self._make_room(saved["progress"]["chains"].item())
        fill_from(_Checkpoint(self.progress, self.state), saved)

    def _make_room(self, chains: int) -> None:
        self.state = with_chains(self.state, chains)
        self.progress.chains = self._chains = chains


def method_named(name: str) -> Any:
    """Return a method's class, which is built from a layout alone."""
    module, _, class_name = METHODS[name].rpartition(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), class_name)
