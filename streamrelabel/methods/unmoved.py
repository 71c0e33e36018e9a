"""The method `none`: every draw stays as it was sampled, and is only judged."""

from typing import NamedTuple

import numpy as np

from streamrelabel.layout.layout import Layout
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method


class NoState(NamedTuple):
    """There is no reference to learn."""


class Unmoved(Method):
    takes = ("pivot", "per_chain", "padded", "several label sets")

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, NoState(), fixed=True)

    def follow(self, batch: Batch, stage: Stage) -> None:
        if stage.choosing:
            batch.permutation[:], batch.margin[:] = np.arange(self.layout.columns), 1
