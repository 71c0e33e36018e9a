"""What a method declares, and how the engine runs, saves and restores one."""

import importlib
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import Classifier
from streamrelabel.methods.driver import Batch, Driver, Stage
from streamrelabel.registry import METHODS, NO_METHOD


class Method:
    """An online relabelling rule. The same draws give the same answers however they are batched.

    A subclass defines `follow`, and hands this constructor its first `state`: a named tuple of arrays, which
    it changes in place.
    """

    #: Raise this whenever the state's fields or their meaning change. A run that was saved under another
    #: version is then learnt again from its published permutations.
    version: ClassVar[int] = 2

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
        self.layout, self.state, self.driver = layout, state, Driver(fixed=fixed)
        sizes = list(layout.sets.values())
        #: The number of each column's label set; empty where there is one set.
        self.sets = np.repeat(np.arange(len(sizes), dtype=np.int64), sizes if len(sizes) > 1 else 0)
        #: Room for one draw's costs, (K, K).
        self.cost = np.empty((layout.columns, layout.columns))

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
        self.driver.run(self.follow, chain, batch, published)

    def follow(self, batch: Batch, stage: Stage) -> None:
        """Take the draws in turn, and do with each what the stage says."""
        raise NotImplementedError

    def can_do_better(self) -> bool:
        """Whether it now knows a clearly better labelling of the draws so far, which a pass would give."""
        return False

    def begin_pass(self) -> None:
        """Fix the reference for an offline pass. A subclass first fits it to what the last pass gathered."""
        self.driver.offline = True

    def save(self) -> dict[str, Array]:
        """Return a copy of all that was learnt online, as plain numeric arrays."""
        arrays = {name: _without_last_zeros(array).copy() for name, array in self.state._asdict().items()}
        return arrays | {"progress": np.array([self.driver.learnt, self.driver.seen])}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Carry on, in a newly built method, exactly where `save` was called.

        Raises ValueError or KeyError if the arrays are another run's.
        """
        for name, array in self.state._asdict().items():
            rows = saved[name]
            if (rows.dtype, rows.shape[1:]) != (array.dtype, array.shape[1:]) or len(rows) > len(array):
                raise ValueError(f"the saved {name} does not fit this run")
            array[: len(rows)], array[len(rows) :] = rows, 0
        self.driver.learnt, self.driver.seen = saved["progress"].tolist()


def method_named(name: str) -> Any:
    """Return a method's class, which is built from a layout alone."""
    module, _, class_name = (METHODS | {NO_METHOD: "unmoved.Unmoved"})[name].rpartition(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), class_name)


def _without_last_zeros(array: Array) -> Array:
    """A table with a row for each observation is large, and some runs never use it."""
    used = np.flatnonzero(array.any(axis=tuple(range(1, array.ndim))))
    return array[: used[-1] + 1 if len(used) else 0]
